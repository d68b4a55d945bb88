from PIL import ImageOps

from rights.catalog.works import Works
from tests.support.commands import invoke
from tests.support.pictures import encoded, jpeg, photo
from tests.support.pipeline import page


def test_a_gallery_is_previewed_accepted_and_undone_by_command(pipeline, web):
    site, owner, works, dune = web(), pipeline.owner("127.0.0.1"), Works(pipeline.backends), photo(90, (900, 600))
    site["/gallery/"] = (
        '<meta property="og:image" content="/card.jpg"><a href="/blog/">Blog</a><a href="2/">Next</a>'
        '<figure><a href="/files/1.jpg"><img src="/files/t1.jpg"></a><figcaption>Dune at dawn</figcaption></figure>'
    )
    site["/gallery/2/"] = '<a href="/files/2.jpg"><img src="/files/t2.jpg" alt="Harbour"></a><img src="/friend.jpg">'
    site["/files/1.jpg"], site["/files/t1.jpg"] = encoded(dune), encoded(dune.resize((480, 320)))
    site["/files/2.jpg"], site["/files/t2.jpg"] = jpeg(91), encoded(photo(91).resize((160, 120)))
    site["/card.jpg"], site["/friend.jpg"] = encoded(ImageOps.fit(dune, (800, 420))), jpeg(92)
    site["/blog/"] = page("/theirs.jpg")

    def command(*words):
        return invoke(pipeline.backends.settings, "imports", *words, "--json").lines

    [found] = command("start", site.url("/gallery/"), "--owner", owner.id)
    pictures = {each["title"]: each for each in found["items"]}
    assert {title: len(each["files"]) for title, each in pictures.items()} == {
        "Dune at dawn": 3,
        "Harbour": 1,
        "friend": 1,
    }
    assert (found["state"], works.count(owner.id), bool(site.asked("/blog/"))) == ("preview", 0, False)

    [done] = command("accept", found["id"], "--leave-out", pictures["friend"]["id"])
    assert (done["state"], done["pictures"]["added"], done["pictures"]["left_out"]) == ("done", 2, 1)
    assert sorted(work.title for work in works.all(owner.id)) == ["Dune at dawn", "Harbour"]
    assert len(command("undo", found["id"])[0]["deleted"]) == 2 and works.count_files(owner.id) == 0
    assert [each["state"] for each in command("list", "--owner", owner.id)] == ["undone"]

import json
import re
from pathlib import Path

from backends.jobs.sightings import Sighting
from crawler.sources import source_names


def test_the_manuals_example_works_as_a_plugin(tmp_path, monkeypatch, web, walk):
    manual = (Path(__file__).parents[3] / "docs/plugins.md").read_text()
    (tmp_path / "gallery_source.py").write_text(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1])
    (package := tmp_path / "gallery_source-1.dist-info").mkdir()
    (package / "METADATA").write_text("Name: gallery-source\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[copyhound.sources]\ngallery = gallery_source:Gallery\n")
    monkeypatch.syspath_prepend(tmp_path)
    site = web()
    site["/api/photos"] = json.dumps({"photos": [], "next": site.url("/more")})
    site["/more"] = json.dumps({"photos": [{"page": site.url("/1"), "title": "Dunes", "file": site.url("/1.jpg")}]})

    (visit,) = walk("gallery", site.url()).visits

    assert "gallery" in source_names()
    assert (visit.url, visit.sightings) == (site.url("/1"), [Sighting(site.url("/1.jpg"))])

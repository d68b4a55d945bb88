// The drop zone: takes files and folders, sends them in batches, and shows progress and a result for each.

import { stream } from "./api.js";
import { confirmed, counted, element, refresh, toast, words } from "./page.js";
import { changesInWords, summed } from "./previews.js";
import { checkResult, registrationResult } from "./results.js";

const BATCH_FILES = 8;
const BATCH_BYTES = 32 * 2 ** 20;
// What file managers and editors leave in a folder of pictures.
const CLUTTER = /^\.|^(thumbs\.db|desktop\.ini|__macosx|@eadir)$|\.aae$/i;
const SIDECAR = /\.xmp$/i;

/** Each file with its sidecar, which is named with the file's ending or without it. */
function withSidecars(files) {
  const sidecars = new Map(files.filter((file) => SIDECAR.test(file.name)).map((file) => [file.name.slice(0, -4), file]));
  const pictures = files.filter((file) => !SIDECAR.test(file.name));
  return pictures.map((file) => ({ file, sidecar: sidecars.get(file.name) ?? sidecars.get(file.name.replace(/\.[^./]*$/, "")) }));
}

async function filesUnder(entry) {
  if (entry.isFile) {
    const file = await new Promise((resolve, reject) => entry.file(resolve, reject));
    // A manifest can tell files of one name apart by their folders.
    return [new File([file], entry.fullPath.slice(1), { type: file.type })];
  }
  const [reader, files] = [entry.createReader(), []];
  for (let children; (children = await new Promise((...settle) => reader.readEntries(...settle))).length; ) {
    for (const child of children) if (!CLUTTER.test(child.name)) files.push(...(await filesUnder(child)));
  }
  return files;
}

async function droppedFiles({ items }) {
  const dropped = [...items].filter((item) => item.kind === "file");
  const found = dropped.map((item) => (item.webkitGetAsEntry() ? filesUnder(item.webkitGetAsEntry()) : item.getAsFile()));
  return (await Promise.all(found)).flat();
}

class Uploader {
  #waiting = [];
  #held = []; // Known files that the server left as they are, each with its result and what sends it again.
  #stopper = null;
  #statuses;
  #files;
  #sent;

  constructor(form) {
    this.form = form;
    this.input = form.elements.files;
    this.isCheck = form.dataset.upload === "check";
    this.panel = form.querySelector(".upload-progress");
    this.stopButton = this.panel.querySelector("[data-stop]");
    this.stopButton.onclick = () => this.#stopper.abort();
  }

  get isBusy() {
    return this.#stopper !== null;
  }

  add(given) {
    const files = withSidecars(given);
    if (given.length && !files.length) return toast("Those are only sidecars. Drop them together with their pictures.");
    if (!files.length) return toast("There are no files in that. Save the picture first, then drop the file.");
    if (!this.form.reportValidity()) return;
    const options = [...new FormData(this.form)].filter(([name, value]) => name !== "files" && (value.name ?? value));
    if (!this.isBusy) this.form.querySelector("[role=note]")?.remove();
    if (!this.isBusy) [this.#statuses, this.#files, this.#sent] = [new Map(), 0, 0];
    this.#waiting.push(...files.map((paired) => ({ ...paired, options })));
    this.#files += files.length;
    if (!this.isBusy) this.#run();
  }

  async #run() {
    const { signal } = (this.#stopper = new AbortController());
    this.panel.hidden = this.stopButton.hidden = false;
    do {
      while (this.#waiting.length && !signal.aborted) await this.#send(this.#nextBatch(), signal);
      await this.#askAboutHeld(signal);
    } while (this.#waiting.length && !signal.aborted);
    this.#waiting = [];
    this.#stopper = null;
    this.stopButton.hidden = true;
    this.#show(0, signal.aborted ? "Stopped" : "Done");
    if (!this.isCheck) await refresh(["gallery", "total"]).catch((error) => toast(error.message, { isError: true }));
  }

  /** Options can be left over from an earlier upload, so known files are moved only once the user agrees. */
  async #askAboutHeld(signal) {
    const held = this.#held.splice(0);
    if (!held.length) return;
    const moves = new Set(held.map(({ result }) => result.changes.collection).filter(Boolean).map(([from, to]) => `${from ? `from “${from}” ` : ""}to “${to}”`));
    const known = `${counted(held.length, "file")} that you registered before would`;
    const change = moves.size ? `${known} move ${[...moves].slice(0, 3).join(", and ")}${moves.size > 3 ? ", and so on" : ""}.` : `${known} get other details.`;
    const question = `${change}\n\n${changesInWords(summed(held.map(({ result }) => result.verdict_changes)))}`;
    if (signal.aborted || !(await confirmed(question, moves.size ? "Move them" : "Change them"))) {
      for (const { result } of held) this.#record({ ...result, note: "Registered already, and left as it was." });
      return;
    }
    const names = new Set(held.map(({ result }) => result.file));
    const again = [...new Set(held.map(({ source }) => source))];
    this.#sent -= again.length;
    this.#waiting.unshift(...again.map((source) => ({ ...source, agreed: names })));
  }

  /** A ZIP goes alone, so that in a batch of several the results come one for each file, in order. */
  #nextBatch() {
    const batch = [this.#waiting.shift()];
    const fits = (next) =>
      next?.options === batch[0].options &&
      next.agreed === batch[0].agreed &&
      batch.length < BATCH_FILES &&
      [...batch, next].every(({ file }) => !/\.zip$/i.test(file.name) && file.size < BATCH_BYTES / BATCH_FILES);
    while (fits(this.#waiting[0])) batch.push(this.#waiting.shift());
    return batch;
  }

  async #send(batch, signal) {
    const unanswered = batch.map(({ file }) => file);
    const data = new FormData();
    for (const [name, value] of [...batch[0].options, ...unanswered.map((file) => ["files", file])]) data.append(name, value);
    for (const sidecar of new Set(batch.map((each) => each.sidecar))) if (sidecar && !this.isCheck) data.append("files", sidecar);
    const { agreed } = batch[0];
    if (!this.isCheck && !agreed) data.append("hold", "true");
    const onResult = (result) => {
      const place = unanswered.findIndex((file) => file.name === result.file);
      const file = place < 0 ? null : unanswered.splice(place, 1)[0];
      if (result.held) this.#held.push({ result, source: batch.find((each) => each.file === file) ?? batch[0] });
      else if (!agreed || file || agreed.has(result.file)) this.#record(result, file); // A ZIP is sent again whole.
    };
    this.#show(0);
    try {
      const { limit, limitWords } = this.input.dataset;
      if (unanswered[0].size > limit) throw new Error(`It is larger than the limit of ${limitWords}.`);
      const onProgress = (share) => this.#show(share * batch.length);
      const onNote = (text) => this.#note(text);
      await stream(`/api/v1/${this.form.dataset.upload}`, data, { onResult, onProgress, onNote, signal });
      this.#sent += batch.length;
    } catch (error) {
      if (signal.aborted) return;
      for (const file of unanswered) this.#record({ file: file.name, status: "failed", error: error.message });
      this.#sent += batch.length;
    }
  }

  /** Every batch carries the manifest, so the same note comes back many times. */
  #note(text) {
    this.form.querySelector("[role=note]")?.remove();
    this.panel.after(element("p", { className: "callout warn", role: "note" }, text));
  }

  #record(result, file) {
    const list = this.form.querySelector("ul");
    const status = this.isCheck && !result.error ? "checked" : words(result.status) + (result.warning ? " with a warning" : "");
    this.#statuses.set(status, (this.#statuses.get(status) ?? 0) + 1);
    if (this.isCheck) list.prepend(checkResult(result, file));
    else if (result.error || result.warning) list.prepend(registrationResult(result));
    else list.append(registrationResult(result));
  }

  #show(partlySent, heading = `Working on ${counted(this.#files, "file")}`) {
    const tally = [...this.#statuses].map(([status, count]) => `${count.toLocaleString("en")} ${status}`).join(", ");
    this.panel.querySelector("strong").textContent = tally ? `${heading}: ${tally}` : heading;
    this.panel.querySelector("progress").value = (this.#sent + partlySent) / this.#files;
  }
}

const form = document.querySelector("[data-upload]");
if (form) {
  const uploader = new Uploader(form);
  // Dragging one of the page's own pictures also offers a file, and must not register a thumbnail.
  let isFromThisPage = false;
  const onDrag = (type, isOver, then) =>
    addEventListener(type, (event) => {
      if (isFromThisPage || event.target.name === "manifest" || !event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      document.body.classList.toggle("dragging", isOver);
      then?.(event.dataTransfer);
    });
  addEventListener("dragstart", () => (isFromThisPage = true));
  addEventListener("dragend", () => (isFromThisPage = false));
  onDrag("dragover", true);
  onDrag("dragleave", false);
  onDrag("drop", false, (transfer) =>
    droppedFiles(transfer).then(
      (files) => uploader.add(files),
      () => toast("The browser could not read all of that folder, so nothing was sent.", { isError: true }),
    ),
  );
  addEventListener("paste", ({ clipboardData: { files } }) => uploader.isCheck && files.length && uploader.add([...files]));
  addEventListener("beforeunload", (event) => uploader.isBusy && event.preventDefault());
  // Folded away, the options would apply to the next drop unseen.
  const summary = form.querySelector("summary");
  const inUse = summary?.appendChild(element("strong", {}));
  const showOptions = () => {
    const { collection, manifest } = form.elements;
    const set = [collection?.value && `collection “${collection.value}”`, manifest?.files[0]?.name].filter(Boolean);
    if (inUse) inUse.textContent = set.length ? `: ${set.join(", ")}` : "";
  };
  form.addEventListener("input", showOptions);
  addEventListener("pageshow", showOptions);
  form.onsubmit = (event) => event.preventDefault();
  uploader.input.onchange = () => {
    uploader.add([...uploader.input.files]);
    uploader.input.value = "";
  };
}

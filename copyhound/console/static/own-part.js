// Dragging over the picture fills in the four sides of the owner's own part, and typing them moves its outline.

import { on } from "./page.js";

const SIDES = ["left", "top", "right", "bottom"];

function outline(form) {
  const [x, y, right, bottom] = SIDES.map((side) => Number(form.elements[side].value));
  const box = { x, y, width: Math.max(0, right - x), height: Math.max(0, bottom - y) };
  for (const [name, value] of Object.entries(box)) form.querySelector("rect").setAttribute(name, value);
}

on("input", "#own-part form", outline);
// The fields get their old values back only after this event.
on("reset", "#own-part form", (form) => setTimeout(outline, 0, form));

on("pointerdown", ".marking svg", (area, down) => {
  const form = area.closest("form");
  const frame = area.getBoundingClientRect();
  const share = (value) => Math.min(1, Math.max(0, value));
  const place = ({ clientX, clientY }) => [share((clientX - frame.left) / frame.width), share((clientY - frame.top) / frame.height)];
  const [startX, startY] = place(down);
  area.setPointerCapture(down.pointerId);
  area.onpointermove = (move) => {
    const [x, y] = place(move);
    const sides = [Math.min(startX, x), Math.min(startY, y), Math.max(startX, x), Math.max(startY, y)];
    for (const [index, side] of SIDES.entries()) form.elements[side].value = sides[index].toFixed(2);
    outline(form);
  };
  area.onlostpointercapture = () => (area.onpointermove = null);
});

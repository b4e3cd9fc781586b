// What moves on the report page: the read-out under the pointer, the comparison slider and the slices.
"use strict";

const byId = (id) => document.getElementById(id);

/** Where the pointer is on `element`, from 0 to 1 along each side, whatever the zoom. */
function pointerPlace(event, element) {
  const box = element.getBoundingClientRect();
  return [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height];
}

/** A stored map as a function of the index, which decodes only the value asked for. */
function storedMap(name) {
  const text = byId(`values-${name}`)?.textContent;
  if (!text) return undefined;
  return (index) => {
    // Four characters hold three bytes, so any four bytes lie within eight characters.
    const start = 4 * Math.floor((4 * index) / 3);
    const bytes = Uint8Array.from(atob(text.slice(start, start + 8)), (character) => character.charCodeAt(0));
    return new DataView(bytes.buffer).getFloat32((4 * index) % 3, true);
  };
}

function setUpReadout() {
  const box = byId("readout");
  const [height, width, channels, stride] = ["height", "width", "channels", "stride"].map((key) => +box.dataset[key]);
  const [mean, low, high, observed] = ["mean", "low", "high", "observed"].map(storedMap);

  /** The block at `fraction` of a side, and the position of the value that was kept of it. */
  function locate(fraction, side) {
    const block = Math.floor(Math.min(Math.max(fraction * side, 0), side - 1) / stride);
    return [block, Math.min(block * stride + Math.floor(stride / 2), side - 1)];
  }

  function describe(index) {
    // Enough digits to tell the ends of a narrow interval apart.
    const narrowness = Math.ceil(Math.log10(Math.abs(mean(index) / (high(index) - low(index))))) || 0;
    const digits = Math.min(Math.max(narrowness, 1), 6) + 3;
    const show = (map) => {
      const value = map(index);
      return value !== 0 && Math.abs(value) < 1e-3 ? value.toExponential(digits - 1) : value.toPrecision(digits);
    };
    const data = !observed ? "" : Number.isNaN(observed(index)) ? ", not observed" : `, observed ${show(observed)}`;
    return `mean ${show(mean)}, 90% interval ${show(low)} to ${show(high)}${data}`;
  }

  function update(event) {
    const [across, down] = pointerPlace(event, event.currentTarget);
    const [blockColumn, column] = locate(across, width);
    const [blockRow, row] = locate(down, height);
    const first = (blockRow * Math.ceil(width / stride) + blockColumn) * channels;
    const names = channels === 3 ? ["red: ", "green: ", "blue: "] : [""];
    const position = box.dataset.kind === "signal" ? `sample ${column}` : `row ${row}, column ${column}`;
    box.textContent = [position, ...names.map((name, channel) => name + describe(first + channel))].join("\n");
    box.hidden = false;
    const room = document.documentElement.clientWidth - box.offsetWidth;
    const above = event.clientY + 20 + box.offsetHeight > window.innerHeight;
    box.style.left = `${Math.max(Math.min(event.clientX + 14, room), 0)}px`;
    box.style.top = `${above ? event.clientY - 12 - box.offsetHeight : event.clientY + 20}px`;
  }

  const hide = () => (box.hidden = true);
  for (const probe of document.querySelectorAll(".probe")) {
    probe.addEventListener("pointermove", update);
    probe.addEventListener("pointerdown", update);
    // A finger leaves as soon as it is lifted, which is when the values come into view.
    probe.addEventListener("pointerleave", (event) => event.pointerType === "touch" || hide());
  }
  document.addEventListener("scroll", hide, true);
}

function setUpComparison() {
  const [section, frame, stage, slider] = ["compare", "window", "stage", "slider"].map(byId);
  const pictures = document.querySelectorAll("#result .pixels");

  // The divider keeps its place in the window, so it stays in sight when a zoomed picture is scrolled.
  function placeDivider() {
    const visible = Math.min(frame.clientWidth, stage.clientWidth);
    stage.style.setProperty("--split", `${frame.scrollLeft + (visible * slider.value) / 100}px`);
  }

  function choose() {
    for (const side of ["left", "right"]) byId(side).src = pictures[byId(`${side}-choice`).selectedIndex].src;
    stage.style.setProperty("--zoom", byId("zoom").value);
    placeDivider();
  }

  function drag(event) {
    if (event.buttons !== 1 || event.pointerType === "touch") return;
    const visible = Math.min(frame.clientWidth, stage.clientWidth);
    slider.value = (100 * (event.clientX - frame.getBoundingClientRect().left)) / visible;
    placeDivider();
  }

  section.hidden = false;
  section.addEventListener("change", choose);
  slider.addEventListener("input", placeDivider);
  frame.addEventListener("scroll", placeDivider);
  window.addEventListener("resize", placeDivider);
  stage.addEventListener("pointerdown", drag);
  stage.addEventListener("pointermove", drag);
  choose();
}

function setUpSlices() {
  const [choice, slices] = [byId("slice-choice"), document.querySelectorAll(".slice")];
  function show() {
    slices.forEach((slice, index) => (slice.hidden = index !== +choice.value));
    byId("slice-name").value = `${byId("slices").dataset.step} ${slices[choice.value].dataset.slice}`;
  }
  choice.parentElement.hidden = false;
  choice.addEventListener("input", show);
  show();
}

/** Enlarged pictures keep sharp pixels, but shrunk ones must be smoothed, or thin lines would vanish. */
function smoothShrunkPictures() {
  const check = (picture) =>
    picture.classList.toggle("shrunk", picture.clientWidth * window.devicePixelRatio < picture.naturalWidth);
  const observer = new ResizeObserver((entries) => entries.forEach((entry) => check(entry.target)));
  for (const picture of document.querySelectorAll(".pixels")) {
    observer.observe(picture);
    picture.addEventListener("load", () => check(picture));
  }
}

setUpReadout();
smoothShrunkPictures();
if (byId("compare")) setUpComparison();
if (byId("slices")) setUpSlices();

// Runs before the page's own script, acts as a reader would, and leaves what it saw in the document.
const errors = [];
window.addEventListener("error", (event) => errors.push(event.message ?? event.target.outerHTML), true);
document.addEventListener("securitypolicyviolation", (event) => errors.push(`blocked ${event.blockedURI}`));

const find = (selector) => document.querySelector(selector);

/** Sends a pointer event to whatever lies at a place on an element, and returns what that was. */
function point(selector, across, down, type = "pointermove", buttons = 0) {
  const place = () => {
    const box = find(selector).getBoundingClientRect();
    return { clientX: box.left + across * box.width, clientY: box.top + down * box.height };
  };
  window.scrollBy(0, place().clientY - window.innerHeight / 2);
  const target = document.elementFromPoint(place().clientX, place().clientY);
  target.dispatchEvent(new PointerEvent(type, { ...place(), buttons, bubbles: true }));
  return target;
}

function read(selector, across, down) {
  find("#readout").hidden = true;
  point(selector, across, down);
  return find("#readout").hidden ? null : find("#readout").textContent;
}

/** The title of the map that the comparison shows at a place. */
function shownAt(across) {
  const { src } = point("#window", across, 0.5);
  return [...document.querySelectorAll("#result img")].find((picture) => picture.src === src).alt;
}

function set(selector, value) {
  find(selector).value = value;
  for (const type of ["input", "change"]) find(selector).dispatchEvent(new Event(type, { bubbles: true }));
}

function report(observe) {
  window.addEventListener("load", async () => {
    let seen = null;
    try {
      seen = await observe();
    } catch (error) {
      errors.push(String(error));
    }
    const links = [...document.querySelectorAll("[src], [href], [srcset], [action], [data]")];
    const outside = links.filter((element) => !element.src?.startsWith("data:image/png;")).map((e) => e.outerHTML);
    outside.push(...(document.documentElement.outerHTML.match(/url\(|@[i]mport|https?:\/\//g) ?? []));
    document.body.textContent = `[[${JSON.stringify({ seen, errors, outside }).replace(/[&<>]/g, escapeForJson)}]]`;
  });
}

const escapeForJson = (character) => `\\u00${character.charCodeAt(0).toString(16)}`;

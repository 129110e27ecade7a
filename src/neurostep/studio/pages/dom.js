// Everything reaches the page as text or as attributes, and never as markup.
export const $ = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Only on a change, or a screen reader would repeat it ten times a second.
export function say(element, text) {
  if (element.textContent !== (text ?? "")) element.textContent = text ?? "";
}

export function banner(element, text) {
  say(element, text);
  element.hidden = !text;
}

const drawn = new WeakMap();
export function redraw(element, facts, children) {
  const key = JSON.stringify(facts);
  if (drawn.get(element) !== key) element.replaceChildren(...children());
  drawn.set(element, key);
}

export const list = (element, items) => redraw(element, items, () => items.map((item) => html("li", {}, item)));

export const spoken = (name) => name.replaceAll("_", " ");

export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

// Runs `action` with the button busy, and shows what goes wrong.
export async function working(button, text, action, where = $("message")) {
  const label = button.textContent;
  [button.disabled, button.textContent] = [true, text];
  banner(where, "");
  try {
    await action();
  } catch (error) {
    banner(where, error.message);
    where.scrollIntoView({ block: "center" });
  } finally {
    [button.disabled, button.textContent] = [false, label];
  }
}

export function onSubmit(form, text, action, where) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    working(form.querySelector("button:not([type])"), text, () => action(form.elements), where);
  });
}

// Conveniences only: every page works without this file.
"use strict";

function suggestNames(input, number) {
  const list = Object.assign(document.createElement("datalist"), { id: `suggestions-${number}` });
  input.form.append(list);
  input.setAttribute("list", list.id);
  let timer;
  let latest = 0;

  async function load() {
    const turn = ++latest;
    const resource = input.form.elements.resource?.value ?? "";
    const query = new URLSearchParams({ kind: input.dataset.suggest, text: input.value, resource });
    // A session that has ended answers with a redirect, and a failure with a page.
    const response = await fetch(`${document.body.dataset.suggestions}?${query}`, { redirect: "manual" }).catch(() => null);
    const names = response?.ok ? await response.json().catch(() => []) : [];
    if (turn === latest) list.replaceChildren(...names.map((name) => new Option(name.label || name.value || name, name.value ?? name)));
  }

  input.addEventListener("focus", load);
  input.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(load, 150);
  });
}

function filterPermissions(input) {
  input.closest("label").hidden = false;
  input.addEventListener("keydown", (event) => event.key === "Enter" && event.preventDefault());
  input.addEventListener("input", () => {
    const text = input.value.trim().toLowerCase();
    for (const group of input.closest("[data-filtered]").querySelectorAll("details")) {
      for (const tick of group.querySelectorAll("label")) tick.hidden = !tick.control.value.toLowerCase().includes(text);
      group.hidden = !group.querySelector("label:not([hidden])");
      if (text) group.open = true;
    }
  });
}

function lightArrows(box) {
  const name = box.dataset.name;
  const arrows = [...box.ownerSVGElement.querySelectorAll(".arrow")];
  const own = arrows.filter(({ dataset }) => dataset.start === name || dataset.end === name);
  for (const [event, lit] of Object.entries({ mouseenter: true, focus: true, mouseleave: false, blur: false })) {
    box.addEventListener(event, () => own.forEach((arrow) => arrow.classList.toggle("lit", lit)));
  }
}

function offerCopy(button) {
  button.hidden = !navigator.clipboard;
  button.addEventListener("click", () =>
    navigator.clipboard.writeText(button.previousElementSibling.textContent).then(
      () => (button.textContent = "Copied"),
      () => (button.textContent = "Not copied"),
    ),
  );
}

document.querySelectorAll("[data-suggest]").forEach(suggestNames);
document.querySelectorAll("[data-filter]").forEach(filterPermissions);
document.querySelectorAll(".box").forEach(lightArrows);
document.querySelectorAll("[data-copy]").forEach(offerCopy);

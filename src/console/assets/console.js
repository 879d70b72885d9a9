"use strict";

async function copy(button) {
  const code = button.parentElement.querySelector("code");
  const setLabel = (word) => {
    button.textContent = word;
    button.ariaLabel = button.ariaLabel.replace(/^\S+/, word);
  };
  try {
    await navigator.clipboard.writeText(code.textContent);
    setLabel("Copied");
  } catch {
    // The clipboard API is unavailable over plain HTTP, except on localhost.
    getSelection().selectAllChildren(code);
    setLabel("Selected");
  }
  setTimeout(() => setLabel("Copy"), 2000);
}

function updateScopePicker(form) {
  const picker = form.querySelector(".scopes");
  if (!picker) return;
  const checked = [...picker.querySelectorAll(":checked")];
  for (const tool of picker.querySelectorAll("[data-needs]")) {
    const isChecked = tool.dataset.needs.split(" ").map((scope) => checked.some((box) => box.value === scope));
    tool.hidden = "needsAll" in tool.dataset ? isChecked.includes(false) : !isChecked.includes(true);
  }
  form.elements.spendCapCredits.required = form.elements.preset?.value === "customer";
  const isUncapped = form.elements.spendCapCredits.value === "";
  picker.querySelector(".cap-hint").hidden = !(isUncapped && checked.some((box) => "spends" in box.dataset));
}

document.addEventListener("click", ({ target }) => {
  const button = target.closest("button");
  if (!button) return;
  if ("copy" in button.dataset) copy(button);
  if (button.dataset.opens) document.getElementById(button.dataset.opens).showModal();
  if ("suggestsCap" in button.dataset) {
    const { spendCapCredits, spendCapPeriod } = button.form.elements;
    [spendCapCredits.value, spendCapPeriod.value] = ["money" in spendCapCredits.dataset ? "1.00" : "100", "day"];
    spendCapCredits.focus();
    updateScopePicker(button.form);
  }
});

// A preset checks its scopes, and changing a scope by hand leaves the preset.
document.addEventListener("input", ({ target }) => {
  if (!target.form) return;
  const { preset, scopes } = target.form.elements;
  if (target === preset && preset.value) {
    for (const box of scopes) box.checked = box.dataset.presets.split(" ").includes(preset.value);
  } else if (preset && target.name === "scopes") {
    preset.value = "";
  }
  updateScopePicker(target.form);
});

// Blocks double submission, which would create two keys or send a message twice.
document.addEventListener("submit", (event) => {
  const form = event.target;
  if (form.method !== "post" || event.submitter?.formMethod === "dialog") return;
  if (form.ariaBusy === "true") event.preventDefault();
  form.ariaBusy = "true";
});

// Removes secrets and re-enables forms, because the browser may restore this page from its back/forward cache.
addEventListener("pagehide", () => {
  for (const secret of document.querySelectorAll("[data-once]")) secret.remove();
  for (const form of document.forms) form.ariaBusy = null;
});

for (const form of document.forms) updateScopePicker(form);
document.querySelector("dialog[data-failed]")?.showModal();

"use strict";

async function copy(button) {
  const code = button.parentElement.querySelector("code");
  const say = (word) => {
    button.textContent = word;
    button.ariaLabel = button.ariaLabel.replace(/^\S+/, word);
  };
  try {
    await navigator.clipboard.writeText(code.textContent);
    say("Copied");
  } catch {
    // There is no clipboard on plain http, but for localhost.
    getSelection().selectAllChildren(code);
    say("Selected");
  }
  setTimeout(() => say("Copy"), 2000);
}

function followScopes(form) {
  const picker = form.querySelector(".scopes");
  if (!picker) return;
  const ticked = [...picker.querySelectorAll(":checked")];
  for (const tool of picker.querySelectorAll("[data-needs]")) {
    tool.hidden = !tool.dataset.needs.split(" ").every((scope) => ticked.some((box) => box.value === scope));
  }
  const isUncapped = form.elements.spendCapCredits.value === "";
  picker.querySelector(".cap-hint").hidden = !(isUncapped && ticked.some((box) => "spends" in box.dataset));
}

document.addEventListener("click", ({ target }) => {
  const button = target.closest("button");
  if (!button) return;
  if ("copy" in button.dataset) copy(button);
  if (button.dataset.opens) document.getElementById(button.dataset.opens).showModal();
  if ("suggestsCap" in button.dataset) {
    const { spendCapCredits, spendCapPeriod } = button.form.elements;
    [spendCapCredits.value, spendCapPeriod.value] = ["100", "day"];
    spendCapCredits.focus();
    followScopes(button.form);
  }
});

document.addEventListener("input", ({ target }) => target.form && followScopes(target.form));

// A second click would make a second key, or send twice.
document.addEventListener("submit", (event) => {
  const form = event.target;
  if (form.method !== "post" || event.submitter?.formMethod === "dialog") return;
  if (form.ariaBusy === "true") event.preventDefault();
  form.ariaBusy = "true";
});

// A browser may keep this page in memory for Back.
addEventListener("pagehide", () => {
  for (const secret of document.querySelectorAll("[data-once]")) secret.remove();
  for (const form of document.forms) form.ariaBusy = null;
});

for (const form of document.forms) followScopes(form);
document.querySelector("dialog[data-failed]")?.showModal();

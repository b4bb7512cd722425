// A key presses, or focuses, the control on show that names it in `aria-keyshortcuts`.

export function startKeys() {
  addEventListener("keydown", (event) => {
    const { key, target, ctrlKey, metaKey, altKey } = event;
    if (ctrlKey || metaKey || altKey || document.querySelector("dialog[open]")) return;
    if (target.matches("textarea, select, input:not([type=range], [type=checkbox])")) {
      if (key === "Escape") target.blur();
      return;
    }
    const named = [...document.querySelectorAll("[aria-keyshortcuts]")].filter(
      (control) =>
        control.ariaKeyShortcuts.split(" ").includes(key) && !control.closest("[hidden]"),
    );
    // The view's own control comes before a banner's.
    const control = named.find((each) => each.closest(".view")) ?? named[0];
    if (!control) return;
    event.preventDefault();
    if (control.matches("input")) control.select();
    else control.click();
  });
}

// What the controls that change something share.

import { say } from "./dom.js";

/** Runs `work` unless the button is still busy, and shows what it gives or throws in `status`. */
export async function attempt(button, status, work, waiting = "Sending…") {
  if (button.ariaDisabled === "true") return;
  button.ariaDisabled = true; // a disabled button would lose the keyboard's focus
  say(status, waiting);
  try {
    say(status, await work());
  } catch (error) {
    say(status, error.message, "warning");
  }
  button.ariaDisabled = false;
}

/** The form's values by name, without those that are empty or disabled. */
export function values(form) {
  const given = [...form.elements].filter((field) => field.name && field.value && !field.disabled);
  return Object.fromEntries(
    given.map((field) => [field.name, field.type === "number" ? field.valueAsNumber : field.value]),
  );
}

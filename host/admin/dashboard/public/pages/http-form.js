import { ApiError, editSaved, tell } from "../api.js";
import { element, render } from "../dom.js";
import { button, card, field, problem } from "../parts.js";

/** Creates a channel or a connection, or edits `service`. The form stays open until the host has accepted it. */
export function openForm(root, sort, service, onSaved) {
  const rows = sort.rows(service);
  const more = element("textarea", { rows: 2, spellcheck: "false", placeholder: sort.more });
  const errors = element("div");
  const submit = element("button.primary", {}, service ? "Save" : "Create");

  const onsubmit = async (event) => {
    event.preventDefault();
    submit.disabled = true;
    try {
      const given = Object.fromEntries(rows.flat().map(({ key, read }) => [key, read(!service)]));
      const spec = { ...given, ...parseMore(more.value) };
      if (service) await editSaved(service.path, spec);
      else
        await tell(
          sort.target,
          "spawn",
          Object.fromEntries(Object.entries(spec).filter(([, value]) => value !== null)),
        );
      dialog.close();
      onSaved();
    } catch (error) {
      render(errors, problem(error));
    }
    submit.disabled = false;
  };
  const hint = service
    ? "Keys to change, as JSON; null removes one. Others stay as they are."
    : "Any other keys of the spec, as JSON.";
  const form = element(
    "form",
    { onsubmit },
    rows.map((row) =>
      element(
        "div.row",
        {},
        row.map(({ nodes }) => nodes),
      ),
    ),
    field("More settings", more, hint),
    errors,
    element(
      "div.tools",
      {},
      submit,
      button("Cancel", () => dialog.close()),
    ),
  );
  const title = service ? `Edit ${service.path}` : `New ${sort.noun}`;
  const dialog = element("dialog", { "aria-label": title }, card(title, null, form));
  dialog.addEventListener("close", () => dialog.remove());
  root.append(dialog);
  dialog.showModal();
}

function parseMore(text) {
  try {
    const value = JSON.parse(text.trim() || "{}");
    if (value?.constructor === Object) return value;
  } catch {}
  throw new ApiError("invalid", 'More settings: expected a JSON object, with its keys in quotes, as in {"key": 1}');
}

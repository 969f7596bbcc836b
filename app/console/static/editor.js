// Puts CodeMirror in the place of the policy's textarea, which the form still sends and which works without this.
import * as cm from "./codemirror/codemirror.js";

const textarea = document.querySelector("[data-editor] textarea");
const { form } = textarea;
const draftKey = `grantline draft of ${textarea.closest("[data-editor]").dataset.editor}`;

const colours = cm.HighlightStyle.define([
  { tag: cm.tags.definition(cm.tags.propertyName), color: "var(--accent)" },
  { tag: cm.tags.string, color: "var(--good)" },
  { tag: [cm.tags.labelName, cm.tags.typeName], color: "var(--warn)" },
  { tag: cm.tags.comment, color: "var(--soft)", fontStyle: "italic" },
]);
const panel = { background: "var(--tint)", color: "var(--text)", borderColor: "var(--line)" };
const look = cm.EditorView.theme({
  "&": { height: "max(16rem, 55vh)", border: "1px solid var(--edge)", borderRadius: "8px", overflow: "hidden" },
  "&.cm-focused": { outline: "2px solid var(--accent)", outlineOffset: "-1px" },
  ".cm-scroller": { font: "0.8125rem/1.55 var(--mono)" },
  ".cm-content": { caretColor: "var(--text)" },
  ".cm-gutters": { ...panel, color: "var(--soft)" },
  // CodeMirror's own marks are data: images, which the content security policy refuses.
  ".cm-lintRange-error": { background: "var(--bad-tint)", textDecoration: "underline wavy var(--bad)" },
  ".cm-lint-marker-error": { content: "normal", borderRadius: "50%", background: "var(--bad)", scale: "0.7" },
  ".cm-panels, .cm-tooltip, .cm-button, .cm-textfield": panel,
});

// So that the text outlasts a closed page, or a session that ends.
function keepDraft() {
  textarea.value = view.state.doc.toString();
  const draft = { text: textarea.value, opened: form.elements.opened.value, whole: form.elements.whole.checked };
  try {
    sessionStorage.setItem(draftKey, JSON.stringify(draft));
  } catch {
    // It is too large to keep, and an older one must not pass for it.
    sessionStorage.removeItem(draftKey);
  }
}

// In a shadow root CodeMirror uses constructed style sheets, which the content security policy allows.
const host = document.createElement("div");
const root = host.attachShadow({ mode: "open" });
textarea.before(host);
let timer;
const view = new cm.EditorView({
  doc: textarea.value,
  root,
  parent: root,
  extensions: [
    cm.yaml(),
    cm.syntaxHighlighting(colours),
    look,
    cm.lineNumbers(),
    cm.lintGutter(),
    cm.history(),
    // Tab is left alone, so that it moves on to the buttons.
    cm.keymap.of([...cm.defaultKeymap, ...cm.historyKeymap, ...cm.searchKeymap, ...cm.lintKeymap]),
    cm.EditorView.lineWrapping,
    cm.EditorView.contentAttributes.of({ "aria-label": "Policy", tabindex: "0" }),
    cm.EditorView.updateListener.of(({ docChanged }) => {
      if (!docChanged) return;
      clearTimeout(timer);
      timer = setTimeout(keepDraft, 300);
    }),
  ],
});
textarea.hidden = true;
form.addEventListener("submit", keepDraft);

const lineOf = (item) => view.state.doc.line(Math.min(Number(item.dataset.line), view.state.doc.lines));
const diagnostics = [...document.querySelectorAll("[data-line]")].map((item) => {
  const label = item.querySelector("b");
  const button = Object.assign(document.createElement("button"), { className: "quiet", textContent: label.textContent });
  label.replaceWith(button);
  button.addEventListener("click", () => {
    view.dispatch({ selection: { anchor: lineOf(item).from }, scrollIntoView: true });
    host.scrollIntoView({ block: "nearest" });
    view.focus();
  });
  const { from, to, text } = lineOf(item);
  return { from: from + Math.max(0, text.search(/\S/)), to, severity: "error", message: item.lastElementChild.textContent };
});
view.dispatch(cm.setDiagnostics(view.state, diagnostics));
if (diagnostics.length) view.dispatch({ selection: { anchor: diagnostics[0].from }, scrollIntoView: true });

const offer = document.querySelector("[data-earlier]");
const earlier = JSON.parse(sessionStorage.getItem(draftKey));
if (offer && earlier?.text && earlier.text !== textarea.value) {
  offer.hidden = false;
  offer.querySelector("button").addEventListener("click", () => {
    form.elements.opened.value = earlier.opened;
    form.elements.whole.checked = earlier.whole;
    view.dispatch({ changes: { from: 0, to: view.state.doc.length, insert: earlier.text } });
    offer.hidden = true;
    view.focus();
  });
}

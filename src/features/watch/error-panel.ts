const STYLE = `
  :host { all: initial }
  section { position: fixed; inset: auto 0 0; z-index: 2147483647; display: flex; gap: 1rem; align-items: start;
    box-sizing: border-box; width: auto; max-height: 50vh; margin: 0; padding: 1rem; overflow: auto;
    border: 0; border-top: 4px solid #f55; background: #2b1111; color: #fff; font: 14px/1.5 ui-monospace, monospace }
  pre { flex: 1; margin: 0; font: inherit; white-space: pre-wrap; overflow-wrap: anywhere }`;

let host: HTMLElement | undefined;
let shown = '';

/** Shows the server's errors along the bottom of the page, in place of those before. */
export function showErrors(errors: string[], onDismiss: () => void): void {
  const text = errors.join('\n\n');
  if (text === shown) return;
  shown = text;
  host?.remove();
  if (!text) return;

  const message = Object.assign(document.createElement('pre'), { role: 'alert', textContent: text });
  const dismiss = Object.assign(document.createElement('button'), { textContent: 'Dismiss' });
  dismiss.addEventListener('click', () => {
    host?.remove();
    onDismiss();
  });
  const panel = Object.assign(document.createElement('section'), {
    ariaLabel: 'Server error',
    popover: 'manual',
  });
  panel.append(message, dismiss);
  host = document.createElement('live-template-error');
  const root = host.attachShadow({ mode: 'open' });
  // A strict policy allows an adopted style sheet.
  root.adoptedStyleSheets = [new CSSStyleSheet()];
  root.adoptedStyleSheets[0]!.replaceSync(STYLE);
  root.append(panel);
  document.documentElement.append(host);
  // As a popover, it shows above an open dialog too.
  panel.showPopover?.();
}

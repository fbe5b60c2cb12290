import { allElements } from '../live-element.ts';

const standIns = new WeakSet<Element>();

function settled(link: HTMLLinkElement): Promise<unknown> {
  return new Promise((resolve) => {
    for (const type of ['load', 'error']) link.addEventListener(type, resolve, { once: true });
  });
}

/** A link has no styles while it loads, so a copy stands in. The link itself stays, since scripts may hold it. */
async function refreshLink(link: HTMLLinkElement, digest: string): Promise<void> {
  const url = new URL(link.href);
  url.searchParams.set('saved', digest);
  const standIn = Object.assign(link.cloneNode() as HTMLLinkElement, { href: url.href });
  standIns.add(standIn);
  link.after(standIn);
  await settled(standIn);
  link.href = url.href;
  await settled(link);
  standIn.remove();
}

const isOwnSheet = (element: Element): element is HTMLLinkElement =>
  element instanceof HTMLLinkElement &&
  element.relList.contains('stylesheet') &&
  element.href.startsWith(`${location.origin}/`) &&
  !element.disabled &&
  !standIns.has(element);

/** Loads this server's style sheets again, with all that they import. */
export function refreshStyles(digest: string): void {
  for (const element of allElements()) {
    if (isOwnSheet(element)) void refreshLink(element, digest);
    else if (element instanceof HTMLStyleElement && element.textContent.includes('@import'))
      element.replaceChildren(element.textContent);
  }
}

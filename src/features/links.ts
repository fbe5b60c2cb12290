type Link = HTMLAnchorElement | HTMLAreaElement | SVGAElement;

const isLink = (node: EventTarget): node is Link =>
  node instanceof HTMLAnchorElement || node instanceof HTMLAreaElement || node instanceof SVGAElement;

/** The path and the query of the browser's URL. */
export const here = (): string => location.pathname + location.search;

function urlOf(link: Link): URL | undefined {
  // In SVG, `href` is an object, which also covers `xlink:href`.
  const href = link instanceof SVGAElement ? link.href.baseVal : link.href;
  try {
    return href ? new URL(href, link.baseURI) : undefined;
  } catch {
    return undefined;
  }
}

/** Where a click leads, unless it is one for the browser to handle. */
export function linkToFollow(event: MouseEvent, element: HTMLElement): URL | undefined {
  const isModified = event.button || event.metaKey || event.ctrlKey || event.shiftKey || event.altKey;
  if (event.defaultPrevented || isModified) return undefined;
  const path = event.composedPath();
  const link = path.slice(0, path.indexOf(element) + 1).find(isLink);
  const url = link && urlOf(link);
  if (!url || url.origin !== location.origin || !url.protocol.startsWith('http')) return undefined;
  const target = link.getAttribute('target') || document.querySelector('base')?.target || '_self';
  if (target !== '_self' || link.matches('[download], [rel~=external]')) return undefined;
  const isJump = url.href.includes('#') && url.pathname + url.search === here();
  return !isJump && url.pathname.startsWith(element.getAttribute('navigate') ?? '') ? url : undefined;
}

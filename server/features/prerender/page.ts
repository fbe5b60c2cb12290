import type { IncomingHttpHeaders } from 'node:http';
import { parse, type DefaultTreeAdapterTypes as Parsed } from 'parse5';
import { URL_PARAM, type Page } from '../../../src/protocol/wire.ts';
import type { Host } from '../../core/plugin.ts';
import { firstState, type FirstState } from './first-state.ts';
import { render } from './render.ts';
import { escapeHtml } from './serialize.ts';

type Splice = [start: number, end: number, text: string];

const attribute = (element: Parsed.Element, wanted: string): string | undefined =>
  element.attrs.find(({ name }) => name === wanted)?.value;

/** It does not look inside templates, and neither does a browser. */
function findAll(parent: Parsed.ParentNode, tagName: string): Parsed.Element[] {
  return parent.childNodes.flatMap((node) =>
    'tagName' in node ? [...(node.tagName === tagName ? [node] : []), ...findAll(node, tagName)] : [],
  );
}

const read = (html: string): Parsed.Document => parse(html, { sourceCodeLocationInfo: true });

function spliceFor(
  element: Parsed.Element,
  { state, identity, version }: FirstState,
  html: string,
  parts: Parsed.Element[],
): Splice {
  const isPart = (node: Parsed.Element): boolean =>
    parts.includes(node) && html.includes(`:use="${attribute(node, 'id')}"`);
  const isTemplate = (node: Parsed.ChildNode): node is Parsed.Template =>
    'content' in node && !node.attrs.some(({ name }) => name.startsWith(':')) && !isPart(node);
  const template = element.childNodes.find(isTemplate);
  const { startTag, endTag } = element.sourceCodeLocation!;
  if (!template || !endTag)
    throw new Error('An element with prerender needs a <template> child and an end tag.');
  const { startOffset, endOffset } = template.sourceCodeLocation!;
  const afterName = startTag!.startOffset + '<live-template'.length;
  const whose = identity ? ` first-identity="${identity}"` : '';
  const madeBy = version ? ` first-version="${escapeHtml(version)}"` : '';
  const ownParts = element.childNodes
    .filter((node): node is Parsed.Element => 'content' in node && isPart(node))
    .map(({ sourceCodeLocation: at }) => html.slice(at!.startOffset, at!.endOffset))
    .join('');
  const start = ` first-state="${escapeHtml(JSON.stringify(state))}"${whose}${madeBy}${html.slice(afterName, startTag!.endOffset)}`;
  // The page shows it again after a sign-out.
  const fallback = html.slice(startTag!.endOffset, startOffset) + html.slice(endOffset, endTag.startOffset);
  const keptFallback = identity && fallback.trim() ? `<template data-fallback>${fallback}</template>` : '';
  return [
    afterName,
    endTag.startOffset,
    start + html.slice(startOffset, endOffset) + ownParts + keptFallback + render(template, state, parts),
  ];
}

/** Content that closes an outer element, as a <div> does a <p>, would land outside the tag and show twice. */
function checkContained(html: string, count: number): void {
  const filled = findAll(read(html), 'live-template').filter((element) => attribute(element, 'first-state'));
  if (filled.length === count && filled.every(({ sourceCodeLocation }) => sourceCodeLocation!.endTag)) return;
  throw new Error(
    'The rendered HTML would not stay inside its element. Check for elements that cannot nest, such as a <div> in a <p>.',
  );
}

/** Gets the states of a page's `<live-template prerender>` elements. `fill` renders them, and changes no other byte. */
export async function joinPage(
  host: Host,
  html: string,
  url: string,
  headers: IncomingHttpHeaders,
): Promise<{ page?: Page; fill(this: void): string }> {
  const document = read(html);
  const elements = findAll(document, 'live-template');
  const joins = new Map<string, Promise<FirstState | undefined>>();

  async function stateFor(element: Parsed.Element): Promise<FirstState | undefined> {
    const context = attribute(element, 'topic') ? undefined : attribute(element, 'consume-context');
    const owner = context
      ? elements.find((other) => attribute(other, 'provide-context') === context)
      : element;
    const topic = owner && attribute(owner, 'topic');
    if (!topic)
      throw new Error('An element with prerender needs a topic, or a context that the page provides.');
    const params = JSON.parse(attribute(owner, 'params')?.trim() || '{}') as Record<string, unknown>;
    if (attribute(owner, 'navigate') !== undefined) params[URL_PARAM] = url;
    const key = JSON.stringify([topic, params]);
    if (!joins.has(key)) joins.set(key, firstState(host, topic, params, headers));
    const first = await joins.get(key);
    if (URL_PARAM in params) page ??= first?.state.$page as Page | undefined;
    return first;
  }

  let page: Page | undefined;
  const marked = elements.filter((element) => attribute(element, 'prerender') !== undefined);
  const states = await Promise.all(marked.map(stateFor));

  function fill(): string {
    const parts = findAll(document, 'template').filter((template) => attribute(template, 'id'));
    const fills = marked.flatMap((element, index) =>
      states[index] ? [spliceFor(element, states[index], html, parts)] : [],
    );
    // An element inside another's fallback is gone with it.
    const splices = fills.filter(([start]) => !fills.some(([from, to]) => from < start && start < to));
    const count = splices.length;
    const title = findAll(document, 'title').find(
      ({ parentNode }) => parentNode?.nodeName === 'head',
    )?.sourceCodeLocation;
    if (title?.endTag && page?.title !== undefined)
      splices.push([title.startTag!.endOffset, title.endTag.startOffset, escapeHtml(page.title)]);

    const filled = splices
      .sort(([a], [b]) => b - a)
      .reduce((text, [start, end, insert]) => text.slice(0, start) + insert + text.slice(end), html);
    checkContained(filled, count);
    return filled;
  }
  return { page, fill };
}

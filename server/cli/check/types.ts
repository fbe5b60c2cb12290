import { nearest } from '../../../src/mistakes/index.ts';
import type { Mention } from './expression.ts';
import { checkFields, checkNames, type Verdicts } from './names.ts';
import { offsetIn, type Directive } from './page.ts';
import { checkPayload } from './payload.ts';
import type { Doubts, Facts, Program } from './program.ts';
import type { Scripts } from './scripts.ts';
import type { Template } from './template.ts';
import { patternsFor, topicOf, type Topic } from './topic.ts';
import { Translation } from './translate.ts';
import { didYouMean, listed } from './words.ts';

const SYNTAX_ALONE = 'so this element is checked for syntax alone.';

function eventOf({ name, attribute: { value } }: Directive): Mention | undefined {
  const event = value.text.trim();
  if (!/^send./.test(name) || !event || event.startsWith('{{')) return undefined;
  return { name: event, offset: offsetIn(value, value.text.indexOf(event), event.length) };
}

function checkEvents(template: Template, channel: Facts, doubts: Doubts): void {
  const events = channel.all('event');
  const sent = template.tags
    .flatMap((tag) => tag.directives)
    .flatMap((directive) => eventOf(directive) ?? []);
  const called = [...template.expressions.values()].flatMap((expression) => expression.events);
  for (const { name, offset } of [...sent, ...called]) {
    // Names with a dollar sign are the server's own.
    if (events.includes(name) || name.startsWith('$') || doubts.events.has(name)) continue;
    const remedy = /['"`(]/.test(name)
      ? 'Give its name as plain text, and values as data-* attributes.'
      : (didYouMean(name, events) ?? `Its events are: ${listed(events)}.`);
    template.page.report(offset, `The channel has no event "${name}". ${remedy}`);
  }
}

/** A topic that no channel serves may be another server's, unless its URL or its spelling says otherwise. */
function explainTopic(
  { page, element }: Template,
  { attribute, isOwnServer }: Topic,
  program: Program,
): void {
  const { text, offset } = attribute.value;
  const patterns = program.topics.all('topic');
  const meant = patterns.find((pattern) => {
    const [prefix = '', wildcard] = pattern.split('*');
    const start = wildcard === undefined ? text : (/^.*?[:/]/.exec(text)?.[0] ?? text);
    return nearest(start, [prefix], 1);
  });
  const problem = `${program.channelsFile} has no channel for "${text}"`;
  if (meant) page.report(offset, `${problem}. Did you mean "${meant}"?`);
  else if (isOwnServer) page.report(offset, `${problem}. Its topics are: ${listed(patterns)}.`);
  else page.note(element.offset, `${problem}, ${SYNTAX_ALONE}`);
}

/** Adds a template's questions to the program. The function that it returns reports, once the program has run. */
export function prepareTypeCheck(
  template: Template,
  scripts: Scripts,
  verdicts: Verdicts,
  program: Program,
): ((doubts: Doubts) => void) | undefined {
  const { page, element } = template;
  const topic = topicOf(page, element);
  if (typeof topic === 'string') {
    page.note(element.offset, `${topic}, ${SYNTAX_ALONE}`);
    return undefined;
  }

  program.write(
    `{ type Channel$ = probes$.Route<typeof channels$, ${patternsFor(topic.attribute.value.text)}>;`,
  );
  const channel = program.ask('probes$.ChannelFacts<Channel$>');
  const sends = template.tags.flatMap((tag) =>
    tag.directives.flatMap((directive) => {
      const event = eventOf(directive);
      if (!event) return [];
      return {
        tag,
        directive,
        schema: program.ask(`probes$.PayloadFacts<Channel$, ${JSON.stringify(event.name)}>`),
      };
    }),
  );
  const translation = new Translation(template, program);
  program.write('}');

  return (doubts) => {
    if (channel.has('missing')) return explainTopic(template, topic, program);
    if (!channel.has('found'))
      return page.note(
        element.offset,
        `The channel of "${topic.attribute.value.text}" has no type, ${SYNTAX_ALONE}`,
      );
    if (channel.has('untyped key')) {
      const unchecked = channel.has('untyped event') ? SYNTAX_ALONE : 'so its keys are not checked.';
      page.note(element.offset, `The state of "${topic.attribute.value.text}" has no type, ${unchecked}`);
    } else if (channel.has('untyped event'))
      page.note(
        element.offset,
        `The events of "${topic.attribute.value.text}" have no type, so they are not checked.`,
      );
    const evidence = { template, scripts, channel, doubts, verdicts };
    checkNames(translation, evidence);
    checkFields(translation, evidence);
    if (!channel.has('untyped event')) checkEvents(template, channel, doubts);
    for (const send of sends) checkPayload(send, evidence);
  };
}

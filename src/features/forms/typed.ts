import { nameOf, type Field } from '../../template/forms/fields.ts';
import { stepsOf, withoutBrackets } from './names.ts';

const MOST_STEPS = 32;
/** How many places a payload's lists may skip in all. Each is sent as `null`. */
const MOST_GAPS = 1_000;

const WELL_FORMED = /^[^.[\]]+(\.[^.[\]]+|\[[^.[\]]+\])*$/;
const REACHES_PROTOTYPE = /(^|\.)(__proto__|constructor\.prototype)(\.|$)/;
const INDEX = /^(0|[1-9]\d*)$/;

/** A place in the payload, with the name of the first field that led to it. It has a value or children. */
interface Place {
  name: string;
  value?: unknown;
  children?: Map<string, Place>;
  isList?: boolean;
}

function checkedSteps(name: string): string[] {
  const steps = stepsOf(name);
  if (steps.length > MOST_STEPS)
    throw new Error(`"${name}" nests too deep. Use ${MOST_STEPS} levels at most.`);
  if (!WELL_FORMED.test(name))
    throw new Error(`"${name}" cannot be nested. Write the name as a.b, a[b], a[0].b or a[].`);
  if (REACHES_PROTOTYPE.test(steps.join('.')))
    throw new Error(`"${name}" names an object's prototype. Rename the field.`);
  return steps;
}

function conflict(place: Place, name: string): Error {
  return new Error(`"${place.name}" and "${name}" claim the same place in the payload. Rename one of them.`);
}

function insert(root: Place, name: string, value: unknown): void {
  let place = root;
  for (const step of checkedSteps(name)) {
    const isList = place !== root && INDEX.test(step);
    if ('value' in place || (place.children && place.isList !== isList)) throw conflict(place, name);
    place.isList = isList;
    place.children ??= new Map();
    if (!place.children.has(step)) place.children.set(step, { name });
    place = place.children.get(step)!;
  }
  if ('value' in place || place.children) throw conflict(place, name);
  place.value = value;
}

/** Gaps are counted before a list is made, so a huge index costs nothing. */
function build({ value, children, isList }: Place, budget: { gaps: number }): unknown {
  if (!children) return value;
  if (!isList) return Object.fromEntries([...children].map(([key, child]) => [key, build(child, budget)]));

  const last = [...children.keys()].reduce((a, b) => (Number(a) > Number(b) ? a : b));
  const length = Number(last) + 1;
  budget.gaps -= length - children.size;
  if (budget.gaps < 0) {
    throw new Error(
      `"${children.get(last)!.name}" skips too many places in its list. Number the rows from 0, or put a letter before an id.`,
    );
  }
  return Array.from({ length }, (_, index) => {
    const child = children.get(String(index));
    return child ? build(child, budget) : null;
  });
}

/** A custom slider has no `type`, but its value is a number. */
const isNumeric = (field: Field): boolean =>
  field.type === 'number' || field.type === 'range' || typeof field.value === 'number';

function toNumber(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(toNumber);
  if (typeof value !== 'string') return value;
  return value === '' ? null : Number(value);
}

/** What `.typed` makes of a flat payload and the fields that it came from. Throws at a name that cannot nest. */
export function toTyped(flat: object, fields: Field[]): object {
  const numeric = new Map<string, boolean>();
  for (const field of fields) {
    const name = withoutBrackets(nameOf(field));
    numeric.set(name, isNumeric(field) && numeric.get(name) !== false);
  }
  const root: Place = { name: '', children: new Map(), isList: false };
  for (const [name, value] of Object.entries(flat))
    insert(root, name, numeric.get(name) ? toNumber(value) : value);
  return build(root, { gaps: MOST_GAPS }) as object;
}

import type { Read } from '../../state/watcher.ts';
import type { Field } from './fields.ts';

/** A field is the visitor's from an edit until the answer to the event that carried it. */
export interface Draft {
  /** Where it shows. It has no field while it is put aside. */
  field?: Field;
  value?: unknown;
  /** The latest event that carried it, until its answer. */
  carrier?: object;
  /** It was accepted or thrown away while it was put aside. */
  hasEnded?: boolean;
}

/** One result of a field's expression. */
export interface Bound {
  value: unknown;
  expression: string;
  reads: Read[];
}

export interface Binding {
  /** Shows the bound value, unless the field is the visitor's. */
  show(): void;
  write: (value: unknown) => void;
  bound?: Bound;
  /** The id of the record that the bound value belongs to. */
  record?: string | number;
  isComposing?: boolean;
  /** An answer that has to wait for the end of a composition. */
  retry?: () => void;
}

/** Takes each result of a field's expression with the one before it, and neither when the field goes. */
export type Follow = (field: Field, bound?: Bound, earlier?: Bound) => void;

/** The bundle hands these to the file beside it, whose own imports would be copies. */
export interface Ownership {
  drafts: WeakMap<Element, Draft>;
  bindings: WeakMap<Element, Binding>;
  readField: (field: Field) => unknown;
  claim: (field: Field) => void;
}

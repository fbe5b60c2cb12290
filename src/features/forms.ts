export { noteSend, trackForm } from './forms/tracker.ts';
export { toTyped } from './forms/typed.ts';

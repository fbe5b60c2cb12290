import { randomUUID } from 'node:crypto';

export interface Note {
  id: string;
  text: string;
}

/** Every function takes the owner, so a note's id alone reaches nothing. */
const notesByOwner = new Map<string, Note[]>();

export const notesOf = (ownerId: string): Note[] => notesByOwner.get(ownerId) ?? [];

export function addNote(ownerId: string, text: string): void {
  notesByOwner.set(ownerId, [...notesOf(ownerId), { id: randomUUID(), text }]);
}

export function removeNote(ownerId: string, id: string): void {
  const kept = notesOf(ownerId).filter((note) => note.id !== id);
  notesByOwner.set(ownerId, kept);
}

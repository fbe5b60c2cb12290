import type { Dependency } from './core/parts.ts';

/** The databases that this process has open. Channels use them directly, so no server is told of them. */
export const dependencies = new Set<Dependency & { close(): Promise<void> }>();

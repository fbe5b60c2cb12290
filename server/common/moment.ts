/** A point in this process's order of events. Unlike two times, two moments are never equal. */
export type Moment = number;

let last: Moment = 0;

export const nextMoment = (): Moment => ++last;

/** A property that follows the state's key of its name, or what `path` leads to. */
export type Property = string | { name: string; path: string };

/** What phx-live-state's `@liveState` was given. */
export interface DecoratorOptions {
  context?: string;
  properties?: Property[];
  attributes?: string[];
  events?: { send?: string[]; receive?: string[] };
}

/** The package adds this function to `Reflect` when it loads. */
export const metadata = Reflect as {
  getMetadata?(key: string, target: object): DecoratorOptions | undefined;
};

export const decoratorOptions = (element: Element): DecoratorOptions | undefined =>
  metadata.getMetadata?.('liveStateConfig', element.constructor);

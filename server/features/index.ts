import type { Host, Plugin } from '../core/plugin.ts';
import { cluster, type Cluster } from './cluster/index.ts';
import { health } from './health/index.ts';
import { metrics } from './metrics/index.ts';
import { navigation } from './navigation/index.ts';
import { presence } from './presence/index.ts';
import { queries } from './queries/index.ts';
import { Uploads } from './uploads/index.ts';

export interface FeatureOptions {
  /** Joins this server to others: `await redis(url)`. */
  cluster?: Cluster;
  /** Serves Prometheus metrics, to anyone who can reach the server, at `/live_state/metrics`. */
  metrics?: boolean;
}

/** Every feature that joins the core. Those further down wrap those above. */
export const pluginsFor = (host: Host, options: FeatureOptions = {}): Plugin[] => [
  navigation(),
  new Uploads(host),
  queries(),
  presence(options.cluster?.presence),
  health(host, options.cluster),
  options.metrics ? metrics(host, options.cluster) : {},
  options.cluster ? cluster(host, options.cluster) : {},
];

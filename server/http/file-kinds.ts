import { lookup } from 'mrmime';

/** Files that no folder serves. Browsers cannot run TypeScript, so it can only be server code. */
const SECRET = [
  /^channels\.[cm]?js$/i,
  /\.([cm]?ts|tsx)$/i,
  /\.(sqlite3?|db)(-wal|-shm|-journal)?$/i,
  /\.(pem|key|p12|pfx|jks|env)$/i,
  /^id_(rsa|dsa|ecdsa|ed25519)$/i,
];

const MEDIA_TYPE = /^(image|audio|video|font|model)\//;
const PAGE_EXTENSION =
  /\.(html?|xhtml|css|m?js|wasm|json|geojson|webmanifest|xml|xsl|rss|atom|txt|md|csv|tsv|ics|vtt|pdf|ico|cur|eot|m3u8|mpd|flac|glsl|wgsl)$/i;
/** A tool that saves a site names `font.woff2?v=4` after its URL. Such a file comes from a page. */
const SAVED_FROM_A_PAGE = /\?v=[\d.]+$/;
/** These have the extension of a page's file, but belong to the project's tools or hold its credentials. */
const PROJECT_FILE = [
  /^(package(-lock)?|npm-shrinkwrap|deno|[jt]sconfig(\..+)?)\.json$/i,
  /(secret|credential|password|service-?account).*\.(json|txt|csv|xml)$/i,
  /\.config\.m?js$/i,
];

/** The file that a source map, a compressed copy or an editor's backup was made from. It tells as much. */
export const originalOf = (path: string): string => path.replace(/(\.map|\.gz|\.br|\.bak|\.orig|~)+$/i, '');

export const isSecret = (name: string): boolean => SECRET.some((pattern) => pattern.test(originalOf(name)));

/** Whether pages use files of this kind. Nothing else is served from a folder that also holds the server. */
export function isPageFile(name: string): boolean {
  const plain = name.replace(/(\.map)?(\.gz|\.br)?$/i, '');
  if (PROJECT_FILE.some((pattern) => pattern.test(plain))) return false;
  const isMedia = plain.includes('.') && MEDIA_TYPE.test(lookup(plain) ?? '');
  return isMedia || PAGE_EXTENSION.test(plain) || SAVED_FROM_A_PAGE.test(name);
}

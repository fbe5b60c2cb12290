/** Any other global, such as `name`, `status` or `location`, would stand in for a key that the state lacks. */
export const GLOBALS = new Set(
  (
    'window document console globalThis Math JSON Intl Date Number String Boolean Array Object RegExp Map Set ' +
    'WeakMap WeakSet Symbol BigInt Promise Reflect Error TypeError RangeError Temporal NaN Infinity isNaN isFinite ' +
    'parseInt parseFloat encodeURI encodeURIComponent decodeURI decodeURIComponent'
  ).split(' '),
);

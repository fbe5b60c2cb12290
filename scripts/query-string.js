/** Takes the place of phoenix's `Ajax` in the bundles. We make the requests, so all it has to do is write URLs. */
export default {
  appendParams(url, params) {
    const given = Object.entries(params).filter(([, value]) => value !== null);
    if (!given.length) return url;
    return `${url}${url.includes('?') ? '&' : '?'}${new URLSearchParams(given)}`;
  },
};

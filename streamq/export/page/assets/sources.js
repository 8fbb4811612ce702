// The two sources of data: the server, or the JSON that is embedded in a page written to a file.

class HttpError extends Error {
  constructor(status) {
    super(`HTTP ${status}`);
    this.status = status;
  }
}

function fileSource(data) {
  return {
    live: false,
    overview: async () => ({ ...data.overview, age: 0 }),
    catalogue: async () => data.catalogue,
    allSeries: async () => data.series,
    slice: async ({ subject, window }) => data.slices[subject.index][window],
  };
}

function liveSource() {
  // Relative to the page, with or without its last slash, so that a proxy may add a prefix.
  const base = `${location.origin}${location.pathname.replace(/\/?$/, "/")}page/`;
  let token = null;
  try {
    token = sessionStorage.getItem(base);
  } catch {
    // Storage is blocked, so a token will last until the page is reloaded.
  }

  async function get(path) {
    const headers = token ? { Authorization: `Bearer ${token}` } : {};
    const response = await fetch(base + path, { headers, signal: AbortSignal.timeout(15000) });
    if (!response.ok) throw new HttpError(response.status);
    return { ...(await response.json()), age: Number(response.headers.get("Report-Age")) };
  }

  return {
    live: true,
    hasToken: () => token !== null,
    useToken(text) {
      token = text.replace(/[^\x21-\x7e]/g, "?"); // Headers and tokens allow only printable ASCII.
      try {
        sessionStorage.setItem(base, token);
      } catch {
        // Storage is blocked, so the token is kept only in memory.
      }
    },
    overview: () => get("overview"),
    catalogue: () => get("catalogue"),
    allSeries: () => get("series"),
    slice({ subject: { experiment, metric, segment, arms }, window, range }) {
      return get(`slice?${new URLSearchParams({ experiment, metric, segment, arm: arms.at(-1), window, range })}`);
    },
  };
}

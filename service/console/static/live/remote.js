// Something that is fetched when it is wanted and has changed, one request at a time.

const RETRY_MS = 3000;

export class Remote {
  /** `changed` is called when there is more to draw. */
  constructor(changed) {
    this.changed = changed;
    this.value = this.error = null;
  }

  /**
   * The value, or null until there is one. A new `scope` drops it at once. A new `version` keeps
   * it until the next has come, and is fetched at most once in `gapMs`.
   */
  get({ scope, version, gapMs = 0, load }) {
    if (scope !== this.scope) {
      Object.assign(this, { scope, value: null, error: null, fetched: null, flight: null });
    }
    const due = !this.fetched || this.fetched.version !== version;
    if (due && !this.flight) this.fetch(version, gapMs, load);
    return this.value;
  }

  async fetch(version, gapMs, load) {
    const flight = (this.flight = {});
    const { value = null, error = null } = await load().then(
      (value) => ({ value }),
      (error) => ({ error }),
    );
    if (this.flight !== flight) return;
    const passing = error && ![404, 410, 422].includes(error.code);
    Object.assign(this, { value, error, fetched: passing ? null : { version } });
    this.changed();
    setTimeout(
      () => {
        if (this.flight !== flight) return;
        this.flight = null;
        this.changed();
      },
      passing ? RETRY_MS : gapMs,
    );
  }
}

/**
 * Lets callers share a job's runs. Each caller gets the result of a run that began after its call, and runs come one at a
 * time. So however many callers there are, at most one run is under way and one is waited for.
 */
export class NextRun<T> {
  readonly #job: () => Promise<T>;
  #last: Promise<unknown> = Promise.resolve();
  #next?: Promise<T>;

  constructor(job: () => Promise<T>) {
    this.#job = job;
  }

  join(): Promise<T> {
    this.#next ??= this.#last.then(() => {
      this.#next = undefined;
      return this.#job();
    });
    this.#last = this.#next.catch(() => {});
    return this.#next;
  }
}

import { FeedLost } from '../../feed.ts';

export function check(isSound: boolean): asserts isSound {
  if (!isSound) throw new FeedLost('the server sent a change that cannot be read');
}

/** Reads the fields of a replication message that has come whole. It throws FeedLost where they do not fill it exactly. */
export class Fields {
  readonly all: Buffer;
  #at = 0;

  constructor(all: Buffer) {
    this.all = all;
  }

  skip(length: number): this {
    this.#at += length;
    check(length > 0 && this.#at <= this.all.length);
    return this;
  }

  skipName(): this {
    return this.skip(this.all.indexOf(0, this.#at) + 1 - this.#at);
  }

  number(length: number): number {
    return this.skip(length).all.readUIntBE(this.#at - length, length);
  }

  lsn(): bigint {
    return this.skip(8).all.readBigUInt64BE(this.#at - 8);
  }

  name(): string {
    const start = this.#at;
    return this.skipName().all.toString('utf8', start, this.#at - 1);
  }

  end(): void {
    check(this.#at === this.all.length);
  }
}

// The pool's accounts lie in shared memory, so that a scan thread can take more in the middle of a row, with no message:
//
//   cell 0                              the room: the pool's size, less the data in service
//   for each lease, four cells more     USED, RESERVED, WORK, WANTED
//
// A lease writes its own cell before it reads the others', so two that grow at once cannot both get the last bytes.
import { Problem } from '../../base/problem.ts';
import { MiB } from '../../base/units.ts';

/** What a scan thread takes: its heap, its driver and a batch of rows. */
export const THREAD_BYTES: number = 32 * MiB;
/** The working memory that the sidecar's base pays for. More comes out of the pool. */
const BASE_WORK = 2 * THREAD_BYTES;
export const MAX_LEASES = 256;

/** The bytes of the data that the load has made so far. */
const USED = 0;
/** The bytes of data that are set aside for it, used or not. */
const RESERVED = 1;
/** Its thread, and the copies of a large row. */
const WORK = 2;
/** After a refusal: the room that would have been enough. */
const WANTED = 3;
const CELLS = 4;

export function newAccounts(): BigInt64Array {
  return new BigInt64Array(new SharedArrayBuffer(8 * (1 + CELLS * MAX_LEASES)));
}

export function setRoom(accounts: BigInt64Array, bytes: number): void {
  Atomics.store(accounts, 0, BigInt(bytes));
}

/** What is left of the room for data, if all leases but `except` keep theirs and there is `moreWork`. May be negative. */
export function available(accounts: BigInt64Array, moreWork = 0, except = -1): number {
  return left(accounts, moreWork, except, RESERVED);
}

/** The same, if only what the leases have used counts. A reservation keeps other loads out, and not changes. */
export function unused(accounts: BigInt64Array, except = -1): number {
  return left(accounts, 0, except, USED);
}

function left(accounts: BigInt64Array, moreWork: number, except: number, kept: number): number {
  let room = Number(Atomics.load(accounts, 0));
  let work = moreWork;
  for (let index = 0; index < MAX_LEASES; index++) {
    work += read(accounts, index, WORK);
    if (index !== except) room -= Math.max(read(accounts, index, USED), read(accounts, index, kept));
  }
  return room - Math.max(0, work - BASE_WORK);
}

/** One load's part of the pool. Another thread makes its own of the same two fields. */
export class Lease {
  readonly accounts: BigInt64Array;
  readonly index: number;

  constructor({ accounts, index }: Pick<Lease, 'accounts' | 'index'>) {
    this.accounts = accounts;
    this.index = index;
  }

  /** 0 unless the last request was refused. */
  get wanted(): number {
    return this.#get(WANTED);
  }

  /** Sets every cell, as at a load's start or end. */
  reset(reserved: number, work: number): void {
    for (const [cell, bytes] of [0, reserved, work, 0].entries()) this.#set(cell, bytes);
  }

  dropReservation(): void {
    this.#set(RESERVED, 0);
  }

  /** Asks to hold so much data in all, and a little more to spare the next call. Gives what it may hold. */
  grow(bytes: number): number {
    const before = this.#get(USED);
    const asked = Math.ceil(bytes * (17 / 16)) + MiB / 16;
    this.#set(USED, asked);
    const reserved = Math.min(this.#get(RESERVED), unused(this.accounts, this.index));
    const granted = Math.min(asked, Math.max(before, reserved, this.#available()));
    this.#set(USED, granted);
    this.#set(WANTED, granted < bytes ? bytes + Math.max(0, this.#get(WORK) - BASE_WORK) : 0);
    return granted;
  }

  /** Like `grow`, for data of a known size. It throws where that does not fit. */
  take(bytes: number): void {
    if (this.grow(bytes) < bytes) throw new Problem('OutOfMemory', 'the table does not fit');
    this.#set(USED, bytes);
  }

  /** Gives false where a thread cannot have this much working memory in all. */
  work(bytes: number): boolean {
    const before = this.#get(WORK);
    if (bytes <= before) return true;
    this.#set(WORK, bytes);
    const room = this.#available();
    if (room >= this.#get(USED)) {
      this.#set(RESERVED, Math.min(this.#get(RESERVED), room));
      return true;
    }
    this.#set(WORK, before);
    this.#set(WANTED, Math.max(1, this.#get(USED) + Math.max(0, bytes - BASE_WORK)));
    return false;
  }

  #available(): number {
    return available(this.accounts, 0, this.index);
  }

  #get(cell: number): number {
    return read(this.accounts, this.index, cell);
  }

  #set(cell: number, bytes: number): void {
    Atomics.store(this.accounts, 1 + CELLS * this.index + cell, BigInt(bytes));
  }
}

function read(accounts: BigInt64Array, index: number, cell: number): number {
  return Number(Atomics.load(accounts, 1 + CELLS * index + cell));
}

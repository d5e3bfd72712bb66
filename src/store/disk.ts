// The few things that the store does with a file system. None of them knows what a file holds.
import { type FileHandle, mkdir, open, rm, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { messageOf } from '../base/problem.ts';

export interface DataFolder {
  path: string;
  /** Its files are synced, since it may outlive the node. Else checksums catch what a node's crash tears. */
  durable: boolean;
  /** The job maps the files in it, perhaps as another user. */
  mapped: boolean;
}

/** A file that is written once, from its start to its end. It touches the disk only from its first `append`. */
export class NewFile {
  readonly path: string;
  readonly mode: number;
  /** `end` has been called. */
  ended = false;
  readonly #durable: boolean;
  #resumed = false;
  #file?: FileHandle;
  #writes?: Promise<void>;
  #failure?: unknown;

  constructor(path: string, { durable, mapped }: Omit<DataFolder, 'path'>) {
    this.path = path;
    this.mode = mapped ? 0o644 : 0o600;
    this.#durable = durable;
  }

  get begun(): boolean {
    return this.#resumed || this.#writes !== undefined;
  }

  /** Why a write has failed, if one has. */
  get failure(): unknown {
    return this.#failure;
  }

  /** Another thread or a builder has written the file's start, and appends come after that. */
  resume(): void {
    this.#resumed = true;
  }

  /** The caller need not wait, but the bytes must stay until `end` or `discard` settles. A failure is kept for `end`. */
  append(bytes: Uint8Array): Promise<void> {
    return this.#queue((file) => file.writeFile(bytes));
  }

  /** Resolves once the file is whole, and throws if any write failed. It may be called again. */
  async end(): Promise<void> {
    if (!this.ended) void this.#queue((file) => this.#close(file));
    this.ended = true;
    await this.#writes;
    if (this.#failure) throw this.#failure;
  }

  /** Removes the file. It resolves when no write reads the caller's bytes. */
  async discard(): Promise<void> {
    this.#failure ??= new Error('it was discarded');
    await this.#writes;
    await Promise.allSettled([this.#file?.close(), rm(this.path)]);
  }

  #queue(step: (file: FileHandle) => Promise<void>): Promise<void> {
    this.#writes = (this.#writes ?? this.#open())
      .then(() => (this.#failure ? undefined : step(this.#file as FileHandle)))
      .catch((error) => {
        this.#failure ??= error;
      });
    return this.#writes;
  }

  async #open(): Promise<void> {
    await mkdir(dirname(this.path), { recursive: true });
    this.#file = await open(this.path, this.#resumed ? 'a' : 'w', this.mode);
  }

  async #close(file: FileHandle): Promise<void> {
    if (this.#durable) await file.sync();
    await file.close();
  }
}

/** Makes the names in a folder last, as `sync` does for a file's bytes. */
export function syncFolder(path: string): Promise<void> {
  return withFile(path, (folder) => folder.sync());
}

export async function withFile<T>(path: string, use: (file: FileHandle) => Promise<T>): Promise<T> {
  const file = await open(path);
  return use(file).finally(() => file.close());
}

/** Fills `bytes` from this place in the file, or throws. */
export async function readAt<T extends Uint8Array>(file: FileHandle, at: number, bytes: T): Promise<T> {
  if (at < 0 || (await file.read(bytes, 0, bytes.length, at)).bytesRead < bytes.length) {
    throw new Error('it is cut short');
  }
  return bytes;
}

/**
 * Throws if no file can be made and removed at `probe`. An earlier run may then have served newer rows, and failed to
 * take back the files beside it. A disk that is only full allows a removal, so it passes.
 */
export async function checkChangeable(probe: string): Promise<void> {
  try {
    await writeFile(probe, '');
    await rm(probe);
  } catch (error) {
    if (hasCode(error, 'ENOSPC', 'EDQUOT')) return;
    throw new Error(`it may be out of date, since its folder cannot be changed: ${messageOf(error)}`);
  }
}

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes((error as NodeJS.ErrnoException).code ?? '');
}

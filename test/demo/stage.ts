// What both demos share. It runs on Node 20 too, bundled, for a machine where Node 24 cannot be installed.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { styleText } from 'node:util';
import { root } from '../support/folders.ts';
import { exitOnSignals } from '../support/reaper.ts';

const cleanups: (() => Promise<unknown>)[] = [];
let steps = 0;
let leaving = false;

const styled = (style: 'bold' | 'dim', text: string) => (process.stdout.hasColors?.() ? styleText(style, text) : text);

export function say(text: string): void {
  if (!leaving) console.log(text.trimEnd().replace(/^(?=.)/gm, '   '));
}

export function step(title: string): void {
  if (!leaving) console.log(`\n${styled('bold', `${++steps}. ${title}`)}`);
}

export function showCommand(command: string): void {
  say(styled('dim', `$ ${command}`));
}

export function sample(name: string): string {
  return readFileSync(join(root, 'config/samples', name), 'utf8');
}

const utc = (time: number) => new Date(time).toISOString().slice(0, 19).replace('T', ' ');

export const clock = (time = Date.now()) => utc(time).slice(11);

/** A blacklist that began a minute ago, and ends in so many seconds. */
export function windowFromNow(seconds: number) {
  const end = (Math.ceil(Date.now() / 1000) + seconds) * 1000;
  return { end, reload: { timeZone: 'UTC', blacklist: [`${utc(Date.now() - 60_000)} -> ${utc(end)}`] } };
}

export const priceChange = (price: string) => `UPDATE products SET unit_price = ${price} WHERE name = 'Kettle'`;

export const newProduct = (id: number, name: string) => `INSERT INTO products VALUES (${id}, '${name}', 49.00)`;

export function atTheEnd(cleanup: () => Promise<unknown>): void {
  cleanups.push(cleanup);
}

async function leave(code: number): Promise<void> {
  if (leaving) return;
  leaving = true;
  await Promise.allSettled(cleanups.map((cleanup) => cleanup()));
  console.log('\nThe demo has stopped its processes and removed its data.');
  process.exit(code);
}

export async function perform(demo: () => Promise<void>): Promise<void> {
  exitOnSignals(leave);
  try {
    await demo();
    await leave(0);
  } catch (error) {
    if (!leaving) console.error(`\nThe demo failed: ${(error as Error).message}`);
    await leave(1);
  }
}

// The sample table `products` on a server of its own, for the tests of the ways in which the command is shipped.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after } from 'node:test';
import { root } from '../support/folders.ts';
import { startPostgres } from '../support/postgres.ts';

const sample = (name: string) => readFileSync(join(root, 'config/samples', name), 'utf8');

/** Gives the sample's manifest, which names that server. */
export async function startSampleShop(): Promise<string> {
  const postgres = await startPostgres();
  after(() => postgres.stop());
  await postgres.query(sample('shop.sql'));
  await postgres.query("CREATE ROLE shop LOGIN PASSWORD 'change-me' IN ROLE pg_read_all_data");
  return sample('postgres.yaml').replace('localhost:5432', postgres.endpoint);
}

export async function servesTheKettle(child, port) {
  const url = `http://127.0.0.1:${port}/v1/tables/products/row?id=1`;
  try {
    const response = await child.until('a row', () => fetch(url).then((answer) => answer.ok && answer));
    assert.equal(await response.text(), '{"id":1,"name":"Kettle","price":"19.90"}');
  } finally {
    await child.stop();
  }
}

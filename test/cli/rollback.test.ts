import assert from 'node:assert/strict';
import { test } from 'node:test';
import { chooseSnapshot } from '../../src/cli/rollback.ts';
import { settled } from '../roll/fleet.ts';

/** A bad load, a rollback and a resume, whose reload finds the source at this version. */
function resumed(history, version) {
  const fleet = settled({ reload: { history } }).reloadWith(2);
  const [bad, good] = [fleet.status.accepted.snapshot, chooseSnapshot(fleet.object).id];
  Object.assign(fleet, { version }).annotate('pin', good);
  fleet.run(30).annotate('pin', undefined);
  return { object: fleet.run(30).object, bad, good };
}

test('a second rollback passes over the rows that the first one replaced', () => {
  const { object, good } = resumed(3, 3);
  assert.equal(chooseSnapshot(object).id, good);
});

test('if only those rows are kept, it needs --to', () => {
  const { object, bad } = resumed(1, 1);
  assert.throws(() => chooseSnapshot(object), {
    message: new RegExp(`an earlier rollback replaced .* add --to ${bad}$`),
  });
  assert.equal(chooseSnapshot(object, bad).id, bad);
});

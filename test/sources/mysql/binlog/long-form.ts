import { after } from 'node:test';
import { limitHeapGrowth } from '../../../../src/server/connection/heap.ts';
import { type Flavour, startMysql } from '../../../support/mysql.ts';
import { followedCases } from '../../differential/followed.ts';
import { followedSource } from '../followed.ts';
import { formCases } from './forms.ts';
import { serverCases } from './servers.ts';
import { hugeCases, sharingCases } from './sharing.ts';
import { unloggedCases } from './unlogged.ts';
import { valueCases } from './values.ts';

export async function longForm(flavour: Flavour): Promise<void> {
  // As a sidecar does, so that the memory that is measured is a sidecar's.
  limitHeapGrowth();
  // The machine's zone repeats an hour.
  const server = await startMysql({ flavour, log: false, binlog: true, settings: { default_time_zone: 'SYSTEM' } });
  after(() => server.stop());
  for (const cases of [valueCases, unloggedCases, formCases, sharingCases, serverCases, hugeCases]) cases(server);
  followedCases(`${flavour}'s binlog`, followedSource(server), { binlog: {} });
}

import { after, before, describe, test } from 'node:test';
import { DEFAULT_PORTS } from '../../src/protocol/container.ts';
import { startCluster } from '../cluster/cluster.ts';
import { startPostgres } from '../support/postgres.ts';
import { createFleet } from './fleet.ts';
import { SCENARIOS } from './fleet-scenarios.ts';

const firewall = [DEFAULT_PORTS.status, DEFAULT_PORTS.peer];
const [cluster, shared] = await Promise.all([startCluster({ values: { replicas: 1 }, firewall }), startPostgres()]);
const servers = [shared];
after(() => Promise.all([cluster, ...servers].map((each) => each.stop())));

async function prepare(scenario, name) {
  const server = scenario.ownServer ? await startPostgres() : shared;
  servers.push(server);
  const fleet = await createFleet(cluster, server, name);
  await scenario.prepare(fleet);
  return fleet;
}

// The roll's simulation delays orders by up to two minutes.
describe('a fleet whose volumes change after two seconds', { concurrency: true }, () => {
  let fleets = [];
  before(async () => {
    fleets = await Promise.all(SCENARIOS.map((scenario, i) => prepare(scenario, `fleet-${i}`)));
    cluster.volumeDelay = 2000;
  });
  for (const [i, scenario] of SCENARIOS.entries()) {
    test(scenario.name, (t) => scenario.run(fleets[i], t).finally(() => fleets[i].removePods()));
  }
});

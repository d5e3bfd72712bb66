// `make test-node`. It is not named *.test.ts, so `make test` leaves it out.
import { after, before, describe } from 'node:test';
import { RealNode } from './node.ts';
import { connectorScenarios } from './scenarios/connector.ts';
import { deploymentScenarios } from './scenarios/deployment.ts';
import { jobScenarios } from './scenarios/job.ts';
import { memoryScenarios } from './scenarios/memory.ts';
import { secretScenarios } from './scenarios/secret.ts';
import { PATIENT_UPGRADE, upgradeScenarios } from './scenarios/upgrade.ts';

const node = new RealNode();

describe('on a real node', () => {
  before(() => node.start());
  after(() => node.saveLogs().finally(() => node.stop()));

  // These change the chart, so nothing runs beside them.
  describe(upgradeScenarios.name, () => upgradeScenarios(node));

  describe('side by side', { concurrency: true }, () => {
    before(() => node.installChart(PATIENT_UPGRADE));
    for (const scenarios of [deploymentScenarios, memoryScenarios, secretScenarios, jobScenarios, connectorScenarios])
      describe(scenarios.name, { concurrency: false }, () => scenarios(node));
  });
});

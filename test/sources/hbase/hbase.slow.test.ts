import { after } from 'node:test';
import { prepareContracts } from './contract-cases.ts';
import { faultCases } from './fault-cases.ts';
import { readOnly, startFront, withoutBase64 } from './front.ts';
import { regionCases } from './region-cases.ts';
import { startHBase } from './server.ts';
import { PATHS, reach } from './tables.ts';
import { valueCases, type Ways } from './value-cases.ts';

const hbase = await startHBase({ regionServers: 2, gateways: true });
after(() => hbase.stop());
const server = () => hbase;
const contractCases = await prepareContracts(hbase);

const ways: Ways = {
  ...Object.fromEntries(PATHS.map((path) => [path, () => reach(hbase, path)])),
  'rest, with no base64 keys': async (t) => ({ rest: { url: await startFront(t, hbase.restUrl, withoutBase64) } }),
  'rest, read-only': async (t) => ({ rest: { url: await startFront(t, hbase.restUrl, readOnly) } }),
};

// These come first, since they restart the region servers, which takes longer with each table that there is.
regionCases(server);
valueCases(server, ways);
faultCases(server, ways);
contractCases();

import { after } from 'node:test';
import oracledb from 'oracledb';
import { connectString } from '../../../src/table/kinds/oracle-url.ts';
import { BY_COLUMN, followedCases, ON_DISK } from '../differential/followed.ts';
import { startOracle } from './server.ts';

const oracle = await startOracle();
after(() => oracle.stop());
const { url, username, password, h2 } = oracle;

const source = {
  source: (selection) => ({ oracle: { url, ...selection } }),
  secret: { username, password },
  preload: h2?.preload,
  async connect() {
    const connection = await oracledb.getConnection({ connectString: connectString(url), user: username, password });
    // The stand-in's server is in this zone, and its writers with it.
    if (h2) await connection.execute("ALTER SESSION SET TIME_ZONE = '+08:00'");
    return { query: (sql) => connection.execute(sql), end: () => connection.close() };
  },
  create: (name, columns) => oracle.create('TABLE', name, `(${columns})`),
  stamps: ['DATE', 'TIMESTAMP(6)', 'TIMESTAMP(6) WITH TIME ZONE'],
  implicitBegin: true,
};
followedCases('Oracle', source, BY_COLUMN);
followedCases('Oracle, on Disk', source, BY_COLUMN, ON_DISK);

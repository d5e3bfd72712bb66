import type { Mysql } from '../../support/mysql.ts';
import type { FollowedSource } from '../differential/followed-table.ts';

export function followedSource(server: Mysql, stamps = ['DATETIME(6)']): FollowedSource {
  const { endpoint, database, username, password } = server;
  return {
    source: (selection) => ({ mysql: { endpoint, database, ...selection } }),
    secret: { username, password },
    connect: () => server.connect(),
    create: (name, columns) => server.query(`CREATE TABLE ${name} (${columns})`),
    stamps,
  };
}

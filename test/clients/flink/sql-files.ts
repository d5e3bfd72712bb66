// The connector's main class, which runs a SQL file.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { tempFolder } from '../../support/folders.ts';
import { until } from '../../support/wait.ts';
import { counting, dim, JOIN } from './statements.ts';
import { PRODUCTS } from './tables.ts';

const SECRET = 'hunter2';
const printing = (name: string) =>
  `CREATE TABLE ${name} (text STRING) WITH ('connector' = 'print', 'print-identifier' = 'file-${name}')`;
const sinkWith = (options: string) => `CREATE TABLE sink (k INT) WITH (${options});\n\nINSERT INTO sink VALUES (1);`;

const AS_WINDOWS_SAVES_IT = `\uFEFF-- It's a comment; with a quote.
/* So is this; it's
   two lines long. */ set 'table.local-time-zone' = 'Asia/Tokyo';
SET 'table.dml-sync'='true';;
${dim('products', PRODUCTS)};
${counting(1)};
CREATE TABLE numbers (k INT) WITH ('connector' = 'datagen', 'fields.k.kind' = 'sequence', 'fields.k.start' = '1', 'fields.k.end' = '1');
${printing('a')}; ${printing('b')}; // it's Flink's other comment;
CREATE VIEW \`it's;\` AS SELECT 'a; -- b /* 茶 ''c'';
d' AS text;
EXECUTE STATEMENT SET BEGIN
  INSERT INTO a SELECT REPLACE(text, U&'\\000A', '|') FROM \`it's;\`;
  INSERT INTO a SELECT CASE WHEN e.k = 1 THEN CONCAT('joined ', CAST(d.id AS STRING)) END ${JOIN} ON d.id = e.k;
END;
begin statement set;
  INSERT INTO b /*+ OPTIONS('print-identifier' = 'file-hint;') */ SELECT CONCAT('hinted ', CAST(k AS STRING))
    FROM numbers /*+ OPTIONS('fields.k.start' = '7', 'fields.k.end' = '7') */;
  INSERT INTO b SELECT CAST(TO_TIMESTAMP_LTZ(0, 3) AS STRING);
end -- The last statement needs no semicolon.`.replaceAll('\n', '\r\n');

const FAULTS: [string, string | Buffer, RegExp][] = [
  [
    'an unknown table',
    `\uFEFF-- A\r\n\r\n${printing('c')};\r\nINSERT INTO c\r\n  SELECT * FROM nowhere;`,
    /line 4: .*line 5, column 17.*'nowhere' not found/,
  ],
  ['a syntax error', `${printing('c')};\n\n  SELECT\n FROM c;`, /line 3: syntax error at line 4, column 2\n/],
  [
    'a password without quotes',
    `\n${sinkWith(`'password' = ${SECRET}`)}`,
    /line 2: syntax error at line 2, column 46\n/,
  ],
  ['a password with half its quotes', sinkWith(`\n'password' = '${SECRET}`), /line 1: the ' in line 2 is never closed/],
  ['an open comment', `\n/* ${SECRET}`, /line 2: the \/\* in line 2 is never closed/],
  [
    'a connector that is missing',
    sinkWith(`'connector' = 'kafka', 'login' = 'me:${SECRET}'`),
    /line 3: .*Could not find any factory for identifier 'kafka'/s,
  ],
  [
    'a password that an error quotes',
    `SET 'my.Password' = '${SECRET}';\n${sinkWith(`'connector' = '${SECRET}'`)}`,
    /line 4: .*identifier '\*{6}'/s,
  ],
  ...[`x://me:${SECRET}@db`, `jdbc:x://db?user=me&password=${SECRET}&a=b`, `jdbc:oracle:thin:me/${SECRET}@db`].map(
    (url) => [`a URL like ${url}`, sinkWith(`'connector' = '${url}'`), /line 3: .*identifier '[^']*\*{6}[@&]/s],
  ),
  ['a SET without quotes', `\nSET my.password=${SECRET};`, /line 2: write SET 'key' = 'value'/],
  ['a RESET of nothing', '\nRESET;', /line 2: write RESET 'key'/],
  [
    'a STATEMENT SET with no END',
    '\nEXECUTE STATEMENT SET BEGIN\nINSERT INTO a VALUES (1);',
    /line 2: the STATEMENT SET has no END/,
  ],
  ['a BEGIN with no END', '\nBEGIN STATEMENT SET;\nINSERT INTO a VALUES (1);', /line 2: the STATEMENT SET has no END/],
  ['a query in a STATEMENT SET', 'BEGIN STATEMENT SET;\nSELECT 1;\nEND;', /line 2: a STATEMENT SET holds only INSERTs/],
  ['an unknown mode', "\nSET 'execution.runtime-mode' = 'bulk';", /line 2: the mode is 'streaming' or 'batch'/],
  ['only comments', '-- nothing\n', /line 1: the file has no statement/],
  ['UTF-16', Buffer.from('\uFEFFSELECT 1;', 'utf16le'), /line 1: this is not UTF-8/],
  ['Latin-1', Buffer.from("\nSELECT 'é';", 'latin1'), /line 2: this is not UTF-8/],
];

export function sqlFileTests(flink): void {
  async function run(content: string | Buffer) {
    const file = join(tempFolder('sql'), 'job.sql');
    writeFileSync(file, content);
    await (await flink()).runFile(file);
  }
  const printed = async () => (await flink()).jvm.stdout.match(/^file-.*/gm) ?? [];

  test('a SQL file runs with a BOM, CRLF, comments, semicolons in quotes, SET and both kinds of STATEMENT SET', async () => {
    await run(AS_WINDOWS_SAVES_IT);
    await until('four rows', async () => (await printed()).length >= 4);
    assert.deepEqual((await printed()).sort(), [
      "file-a> +I[a; -- b /* 茶 'c';|d]",
      'file-a> +I[joined 1]',
      'file-b> +I[1970-01-01 09:00:00.000]',
      'file-hint;> +I[hinted 7]',
    ]);
  });

  test('a SQL file may choose batch mode after its first statement, RESET undoes a SET, and a query is printed', async () => {
    await run(`CREATE VIEW v AS SELECT CAST(TO_TIMESTAMP_LTZ(0, 3) AS STRING) AS moment;
      SET 'execution.runtime-mode' = 'batch'; SET 'table.local-time-zone' = 'Asia/Tokyo'; RESET 'table.local-time-zone';
      SELECT * FROM v`);
    // In streaming mode, a row would begin with its kind of change. The time is the JVM's.
    await (await flink()).jvm.waitForOutput(/^\| +1969-12-31 20:30:00.000 \|$/m);
  });

  for (const [fault, content, message] of FAULTS) {
    test(`a SQL file with ${fault} fails with its line, and shows no password`, async () => {
      await assert.rejects(run(content), (error) => {
        assert.match(error.message, new RegExp(`job\\.sql, ${message.source}`, message.flags));
        assert.doesNotMatch(error.message, new RegExp(SECRET));
        return true;
      });
    });
  }

  test('a SQL file that is missing is named', async () => {
    await assert.rejects((await flink()).runFile('/no/job.sql'), /there is no SQL file \/no\/job.sql/);
  });
}

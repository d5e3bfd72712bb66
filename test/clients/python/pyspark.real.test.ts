import { join } from 'node:path';
import { test } from 'node:test';
import { output } from '../../support/processes.ts';
import { installPackage, PACKAGE } from './package.ts';

const { python, unittests } = await installPackage(['requirements.txt', 'requirements-pyspark.txt']);

// It is here because it reads PySpark's types.
test('mypy finds nothing', async () => {
  await output(python, ['-m', 'mypy', '--cache-dir', join(python, '../../mypy'), 'src'], { cwd: PACKAGE });
});

test('joins with PySpark', () =>
  unittests('test_spark', {
    PYSPARK_PYTHON: python,
    SPARK_LOCAL_IP: '127.0.0.1',
    SPARK_LOCAL_HOSTNAME: 'localhost',
    JAVA_TOOL_OPTIONS: '-XX:TieredStopAtLevel=1 -XX:+UseSerialGC',
  }));

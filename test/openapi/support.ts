import { spawnSync } from 'node:child_process';
import Ajv2020 from 'ajv/dist/2020';
import addFormats from 'ajv-formats';

export const INFO = { title: 'Shop', version: '1.0.0' };

const VALIDATE = `import SwaggerParser from '@apidevtools/swagger-parser';
import { json } from 'node:stream/consumers';
await SwaggerParser.validate(await json(process.stdin), { resolve: { external: false } });`;

/** The validator is an ES module that Jest cannot load, so it runs as a process. */
export function validate(document: object): { status: number | null; stderr: string } {
  const options = { cwd: __dirname, input: JSON.stringify(document), encoding: 'utf8' } as const;
  const { status, stderr } = spawnSync(
    process.execPath,
    ['--no-warnings', '--input-type=module', '-e', VALIDATE],
    options,
  );
  return { status, stderr };
}

/** Ajv's check for one schema of a document. */
export function checker(document: { components: object }, schema: object) {
  const ajv = addFormats(new Ajv2020({ strict: false, validateSchema: false }));
  return ajv.compile({ ...schema, components: document.components });
}

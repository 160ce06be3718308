// node bundle.mjs BUNDLER ENTRY OUTPUT OPTIONS_AS_JSON
import { basename, dirname, resolve } from 'node:path';

const [bundler, entry, output, json] = process.argv.slice(2);
const options = JSON.parse(json);

if (bundler === 'webpack') {
  const { default: webpack } = await import('webpack');
  // As Nest's CLI does, this leaves every package out.
  const packages = ({ request }, done) => (/^[./]/.test(request) ? done() : done(null, `commonjs ${request}`));
  const config = {
    target: 'node',
    entry: resolve(entry),
    output: { path: dirname(output), filename: basename(output) },
    ...options,
    ...(options.externals === 'packages' && { externals: [packages] }),
  };
  webpack(config, (error, stats) => {
    if (error || stats.hasErrors()) throw error ?? new Error(stats.toString('errors-only'));
  });
} else if (bundler === 'esbuild') {
  const { build } = await import('esbuild');
  const js = "import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);";
  const banner = options.format === 'esm' ? { js } : {};
  await build({ entryPoints: [entry], outfile: output, bundle: true, platform: 'node', banner, ...options });
} else {
  const { rollup } = await import('rollup');
  const names = ['node-resolve', 'commonjs', 'json'];
  const [nodeResolve, commonjs, jsonFiles] = await Promise.all(names.map((name) => import(`@rollup/plugin-${name}`)));
  const plugins = [nodeResolve.default({ exportConditions: ['node'] }), commonjs.default(), jsonFiles.default()];
  const bundle = await rollup({ input: entry, plugins, ...options });
  await bundle.write({ file: output, format: 'cjs' });
}

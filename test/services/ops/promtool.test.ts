import { spawnSync } from 'node:child_process';
import { TransactionFactory } from 'holdfast';
import { health, metrics, MetricsRegistry, prometheusRegistry } from 'holdfast/ops';
import { recordingTransactions } from 'holdfast/testing';
import { get } from '../../ops/support';
import { start } from '../../support/app';
import { findProgram } from '../../support/process';

function promtool(input: string) {
  const { status, stdout, stderr } = spawnSync(findProgram('promtool', 'prometheus'), ['check', 'metrics'], { input });
  return { status, output: `${stdout}${stderr}` };
}

test.each([{}, { prefix: 'shop.', labels: { zone: 'a' } }])('promtool accepts /metrics with %j', async (options) => {
  const { app, url } = await start(
    {
      providers: [{ provide: TransactionFactory, useValue: recordingTransactions({ failOn: 'commit' }) }],
      routes: [
        get('/commit', () => 'ok', { transaction: {} }),
        get('/limited', () => 'ok', { rateLimit: { limit: 1, window: 3_600_000, algorithm: 'smooth' } }),
        get('/café/:id', () => 'ok', { cache: { ttl: 60_000 } }),
      ],
    },
    { plugins: [metrics({ registry: prometheusRegistry({ processMetrics: true }), ...options }), health()] },
  );
  const scrape = async () => (await fetch(`${url}/metrics`)).text();
  expect(promtool(await scrape())).toEqual({ status: 0, output: '' });

  for (const path of ['commit', 'limited', 'limited', 'café/1', 'café/1', 'readyz', 'nowhere', '%zz'])
    await (await fetch(`${url}/${path}`)).text();
  const registry = app.get(MetricsRegistry);
  const own = { help: 'A "quoted" \\ help\ntext.', labels: ['user.text'] as const };
  const labels = { 'user.text': 'a"} 1\r\n# \\ é \uD800' };
  registry
    .counter({ ...own, name: 'orders' })
    .labels(labels)
    .inc();
  registry
    .gauge({ ...own, name: 'queue_length' })
    .labels(labels)
    .set(-1e21);
  registry
    .histogram({ ...own, name: 'job_seconds' })
    .labels(labels)
    .observe(1);
  registry
    .summary({ ...own, name: 'basket_items' })
    .labels(labels)
    .observe(1);

  const text = await scrape();
  for (const name of [
    'errors_total{',
    'refusals_total{',
    'lookups_total{',
    'basket_items_sum{',
    'process_cpu_seconds_total',
  ])
    expect(text).toContain(name);
  expect(promtool(text)).toEqual({ status: 0, output: '' });
  expect(promtool(`${text}broken{ 1\n`).status).not.toBe(0);
});

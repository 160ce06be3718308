import { median, paired, servers, type ServerName } from './measure';
import type { Row } from './report';

const [PANEL, LABEL, BARS, LINE] = [440, 135, 245, 19];
const colours: Partial<Record<ServerName, string>> = { holdfast: '#0b7285', fastify: '#868e96' };

/** One panel of bars for each scenario: every server's median ratio to Fastify, all on one scale. */
export function chart(rows: Row[]): string {
  const panels = rows.map(({ scenario, loads }) => ({
    title: scenario.title,
    bars: Object.entries(loads).map(([name, { rates }]) => ({
      name: name as ServerName,
      ratio: median(paired(rates, loads.fastify!.rates)),
    })),
  }));
  const scale = BARS / Math.max(...panels.flatMap(({ bars }) => bars.map(({ ratio }) => ratio)));
  const lines = panels[0].bars.length;
  const panelHeight = lines * LINE + 42;
  const [width, height] = [2 * PANEL + 20, Math.ceil(panels.length / 2) * panelHeight + 50];

  const drawn = panels.flatMap(({ title, bars }, index) => [
    `<g transform="translate(${20 + (index % 2) * PANEL} ${62 + Math.floor(index / 2) * panelHeight})">`,
    `<text font-weight="600" font-size="13">${title}</text>`,
    ...bars.flatMap(({ name, ratio }, at) => {
      const y = 10 + at * LINE;
      const length = Math.round(ratio * scale);
      const weight = name === 'holdfast' ? ' font-weight="700"' : '';
      return [
        `<text x="${LABEL - 8}" y="${y + 11}" text-anchor="end"${weight}>${servers[name].title}</text>`,
        `<rect x="${LABEL}" y="${y}" width="${length}" height="14" rx="2" fill="${colours[name] ?? '#ced4da'}"/>`,
        `<text x="${LABEL + length + 6}" y="${y + 11}"${weight}>${ratio.toFixed(2)}</text>`,
      ];
    }),
    '</g>',
  ]);

  const heading = 'Requests per second, as a multiple of hand-written Fastify';
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" role="img" font-family="system-ui, sans-serif" font-size="12" fill="#212529">`,
    `<title>${heading}</title>`,
    `<rect width="${width}" height="${height}" rx="6" fill="#fff"/>`,
    `<text x="20" y="30" font-size="16" font-weight="700">${heading}</text>`,
    ...drawn,
    '</svg>\n',
  ].join('\n');
}

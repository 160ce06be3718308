import 'reflect-metadata';

export { fetchHandler } from './mounts/fetch-handler';
export { fromConnect } from './mounts/from-connect';
export { nodeHandler } from './mounts/node-handler';
export { staticFiles } from './mounts/static-files';

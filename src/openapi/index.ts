export { Describe, type DescribeOptions } from './describe';
export { openApiDocument, type DocumentOptions, type OpenApiDocument } from './document';
export { openapi, type OpenApiOptions } from './plugin';
export type {} from '../index'; // The features add their settings and events to the core's types.

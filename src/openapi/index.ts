export { Describe, type DescribeOptions } from './describe';
export { openApiDocument, type DocumentOptions, type OpenApiDocument } from './document';
export { openapi, type OpenApiOptions } from './plugin';

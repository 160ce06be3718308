export { json } from './json';
export { msgpack } from './msgpack';
export { protobuf, type ProtobufOptions } from './protobuf';
export { xml, type XmlOptions } from './xml';
export type {} from '../index'; // The features add their settings and events to the core's types.

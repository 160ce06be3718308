export { json } from './json';
export { msgpack } from './msgpack';
export { protobuf, type ProtobufOptions } from './protobuf';
export { xml, type XmlOptions } from './xml';

export { bind, bindAsync, type BindOptions } from './bind';
export { configProvider, Env } from './config';
export { OmitType, PartialType, PickType } from './mapped-types';
export { Upload } from './upload';

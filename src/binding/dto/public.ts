export { bind, bindAsync, type BindOptions } from './bind';
export { OmitType, PartialType, PickType } from './mapped-types';
export { Upload } from './upload';

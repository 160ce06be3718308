export {
  All,
  applyDecorators,
  Controller,
  Delete,
  Get,
  Head,
  Header,
  HttpCode,
  Mount,
  Name,
  Options,
  Patch,
  Post,
  Put,
  Redirect,
  Route,
  Signed,
} from './controller';
export { Module, type ConfigurableModule, type FunctionRoute, type ModuleOptions } from './module';
export {
  BodyLimit,
  BufferLimit,
  MapError,
  Meta,
  OnError,
  Timeout,
  UnknownFields,
  UseCodecs,
  UseInterceptors,
} from './setting';
export { Urls, type RouteNames } from './urls';
